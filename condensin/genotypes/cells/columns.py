"""The columns of a batch that is being packed: each key's templates, numbered and sorted, and its lines."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from condensin.codecs.calls.calls import MAX_PLOIDY, NO_CALLS, Calls, state_at
from condensin.codecs.cells.lanes import IS_MIXED, USUAL_TEMPLATE, WIDTH, call_class
from condensin.compiling.kernels import kernel
from condensin.core.arrays import Array, Bytes, Ints, padded_copy
from condensin.core.gather import gather_runs
from condensin.core.interning import number_words
from condensin.core.ragged import to_text
from condensin.core.text import NEWLINE, POWERS_OF_TEN
from condensin.genotypes.cells import parsing
from condensin.genotypes.cells.formats import CALLS, Name, names_in, number_formats
from condensin.genotypes.cells.parsing import ABSENT, PREFIX, RULE, Parsed, parse_cells
from condensin.genotypes.cells.spelling import choose_rule, choose_text_rule
from condensin.genotypes.cells.templates import HOLE, LEFT_OFF, Spelling, Templates
from condensin.genotypes.survey import SURPLUS, Summary
from condensin.interchange.vcf.vcf_parse import CELLS, CELLS_END, FORMAT, FORMAT_END, Lines, read_call
from condensin.interchange.vcf.vcf_values import (
    HAS_OTHERS,
    new_summaries,
    note_number,
    note_values,
)

FIRST_KEYS = ("GT", "DP", "GQ", "AD", "DS", "HDS", "GP", "PL")
"""The order of the chain, the most queried first. Other keys follow as they turn up."""
ONLY_SOURCES = {"GT": (), "DP": (), "GQ": ("DP",), "AD": ("DP",), "DS": ()}
"""These are queried whole, so they lean on little. Any other key may lean on those before it."""
WITHOUT_CALLS = ("DP", "GQ")
FIRST_SOURCES = 3
LAST_SOURCES = 4
SAMPLED_CELLS = 100_000
FEW_TEMPLATES = 32
NARROW = 32
PLAIN_CALLS = bytes([NEWLINE, HOLE, NEWLINE])


@dataclass(eq=False)
class Column:
    name: Name
    spelling: Spelling
    templates: Templates
    rows: Array
    """(3, rows): what is known of it in each row, as `lanes` has it."""
    codes: Ints
    """For each plane and row, the number of its line, or else -1 less the value that all of it has."""
    sources: list["Column"]
    summaries: dict[str, Summary]
    is_ever_left_off: bool
    """Whether most cells of some row leave it off."""

    @property
    def is_coded(self) -> bool:
        return bool(self.rows[WIDTH].any() or self.rows[IS_MIXED].any())

    @property
    def is_plain(self) -> bool:
        """For GT: whether every cell that should have a call has just that."""
        return self.templates.stored.tobytes() == PLAIN_CALLS and not self.is_coded and not self.is_ever_left_off

    @property
    def may_use_calls(self) -> bool:
        return self.name.key not in WITHOUT_CALLS


@kernel
def _renumber(lines: Array, samples: int, numbers: Ints, templates: Array) -> None:
    """Replace each word in some lines by its template's number. That of ABSENT is the first of `templates`."""
    for number in numbers:
        for at in range(number * samples, (number + 1) * samples):
            lines[at] = templates[lines[at] - ABSENT]


@kernel
def _classify(calls: Calls, samples: int, out: Array) -> None:
    """Leave the feature CALL of each row and sample in `out`."""
    for row in range(len(calls.styles)):
        style = calls.styles[row]
        for sample in range(samples):
            out[row * samples + sample] = call_class(
                style, 1 if style == NO_CALLS else state_at(calls.planes[row], sample)
            )


@kernel
def _note_numbers(lines: Array, samples: int, entries: Array, scale: int, summaries: Array) -> None:
    """Add a key's lines of numbers to the first summary. The zeros of cells that lack one are harmless there."""
    for k in range(len(entries)):
        entry = entries[k]
        values = lines[entry.line * samples : (entry.line + entry.width) * samples]
        least = 0
        most = 0
        for at in range(len(values)):
            least = min(least, values[at])
            most = max(most, values[at])
        summary = summaries[0]
        note_number(summary, least / scale, True, entry.row)
        note_number(summary, most / scale, True, entry.row)
        if least <= -scale or (scale > 1 and summary.first_decimal > entry.row):
            for at in range(len(values)):
                note_number(summary, values[at] / scale, values[at] % scale == 0, entry.row)


@kernel
def _note_templates(text: Bytes, values: Ints, uses: Array, summaries: Array) -> None:
    """Add the (2, templates) values to the first summary. Their holes have been filled with a digit."""
    for k in range(len(uses)):
        note_values(summaries[0], text, values[0, k], values[1, k], uses[k].row, uses[k].count)


@kernel
def _mark_calls(text: Bytes, values: Ints, alleles: Array, is_call: Array) -> None:
    """Leave in `is_call` whether each of the (2, templates) values can be read as a call."""
    for k in range(len(is_call)):
        is_call[k] = text[values[0, k]] == HOLE or read_call(text, values[0, k], values[1, k], alleles)[0] >= 0


def _unreadable(uses: Array, numbers: Ints) -> Summary:
    return (
        Summary(unreadable=int(uses["count"].sum()), first_unreadable=int(numbers[uses["row"].min()]))
        if len(uses)
        else Summary()
    )


def _owners(parsed: Parsed) -> Ints:
    """The column of each word."""
    words = parsed.words
    starts = words.bounds[: words.used[0]]
    return words.text[starts[:, None] + np.arange(PREFIX)].view("<u4").ravel().astype(np.int64)


class Batch:
    """The FORMAT fields of some pieces of a file."""

    def __init__(self, pieces: Sequence[Lines], samples: int, numbers: Ints, texts: set[str]) -> None:
        """`numbers` are those of the rows' lines. `texts` are the keys that are declared as text."""
        self.samples = samples
        self._numbers = numbers
        formats = [
            gather_runs(text, spans[:, FORMAT], spans[:, FORMAT_END] - spans[:, FORMAT]) for text, spans in pieces
        ]
        bounds = np.cumsum(np.concatenate([[0], *(np.diff(offsets) for _, offsets in formats)]))
        words, self.format_numbers = number_words(
            padded_copy(np.concatenate([text for text, _ in formats])), bounds[:-1], bounds[1:]
        )
        self.formats = [to_text(format) for format in words.listed()]
        self.columns: list[Column] = []
        self.lines = np.zeros(0, np.int32)
        self.calls_line = 0
        """The first of the lines of CALL, one for each row."""
        has_cells = np.concatenate([spans[:, CELLS] < spans[:, CELLS_END] for _, spans in pieces])
        if has_cells.any():
            self._parse(pieces, np.flatnonzero(has_cells), texts)

    def _parse(self, pieces: Sequence[Lines], rows_with_cells: Ints, texts: set[str]) -> None:
        listed = [names_in(format) for format in self.formats]
        met = list(dict.fromkeys(name for names in listed for name in names))
        names = [Name(key) for key in FIRST_KEYS if Name(key) in met]
        names += [name for name in met if name.key not in FIRST_KEYS or name.repeat]
        formats = number_formats(listed, self.format_numbers, names)
        rules = np.array([(parsing.CALLS if name == CALLS else parsing.WORDS, 0, 0, 0) for name in names], RULE)

        firsts = np.unique(self.format_numbers, return_index=True)[1]
        step = len(rows_with_cells) * self.samples // SAMPLED_CELLS + 1
        sampled = np.union1d(rows_with_cells[::step], firsts)
        trial = parse_cells(pieces, sampled, formats, rules, self.samples, len(sampled) * self.samples)
        owners = _owners(trial)
        words = trial.words.listed()
        guess = 0
        for column, name in enumerate(names):
            own = np.flatnonzero(owners == column)
            if name != CALLS:
                choose = choose_text_rule if name.key in texts else choose_rule
                mode, spelling = choose([words[k][PREFIX:] for k in own], int(trial.uses["count"][own].sum()))
                rules[column] = (mode, *spelling)
            guess += len(own) * step if rules[column]["mode"] == parsing.WORDS else 1024
        del trial, words

        parsed = parse_cells(pieces, np.arange(len(self.format_numbers)), formats, rules, self.samples, guess)
        self.lines = parsed.lines
        self.calls_line = int(parsed.counts["lines"][0])
        owners = _owners(parsed)
        for column, name in enumerate(names):
            spelling = Spelling(
                int(rules[column]["decimals"]), *map(bool, rules[["is_trimmed", "is_pieced"]][column].tolist())
            )
            entries = parsed.entries[parsed.entries["column"] == column]
            self.columns.append(self._column(name, spelling, parsed, entries, np.flatnonzero(owners == column)))

    def add_calls(self, first_row: int, calls: Calls) -> None:
        _classify(calls, self.samples, self.lines[(self.calls_line + first_row) * self.samples :])

    def _sources(self, name: Name, rows: Ints) -> list[Column]:
        """The earlier columns that a key may lean on: those that most of its rows have."""
        allowed = ONLY_SOURCES.get(name.key)
        sources = [
            column
            for column in self.columns
            if column.name != CALLS and (allowed is None or column.name.key in allowed)
            if 2 * np.count_nonzero(column.rows[:, rows].any(axis=0)) >= len(rows) and len(column.templates) > 1
        ]
        return sources[:FIRST_SOURCES] + sources[FIRST_SOURCES:][-LAST_SOURCES:]

    def _order(self, uses: Array, sources: list[Column]) -> Ints:
        """Templates go by their use. Many go first by the number that their first source has beside them."""
        beside = np.zeros(len(uses), np.int64)
        if len(uses) > FEW_TEMPLATES and sources and len(sources[0].codes) > 1:
            codes = sources[0].codes[1, uses["row"]]
            is_list = len(sources[0].codes) > 2
            beside = np.where(
                (codes >= 0) & ~is_list, self.lines[np.maximum(codes, 0) * self.samples + uses["sample"]], 0
            )
        return np.lexsort((-uses["count"], beside))

    def _column(self, name: Name, spelling: Spelling, parsed: Parsed, entries: Array, words: Ints) -> Column:
        sources = self._sources(name, entries["row"])
        words = words[self._order(parsed.uses[words], sources)]
        starts = parsed.words.bounds[words] + PREFIX
        text, bounds = gather_runs(parsed.words.text, starts, parsed.words.bounds[words + 1] - starts + 1)
        text[bounds[1:] - 1] = NEWLINE
        templates = Templates(np.append(np.uint8(NEWLINE), text), name == CALLS, spelling.is_pieced)
        numbering = np.full(parsed.words.used[0] + 1, LEFT_OFF, np.int32)
        numbering[words - ABSENT] = np.arange(len(words)) + 1

        rows = np.zeros((3, len(self.format_numbers)), np.int32)
        own = entries["row"]
        rows[USUAL_TEMPLATE, own] = numbering[entries["usual"] - ABSENT]
        rows[WIDTH, own] = entries["width"]
        rows[IS_MIXED, own] = entries["is_mixed"]
        codes = np.full((1 + entries["width"].max(), rows.shape[1]), -1, np.int64)
        codes[0, own] = np.where(
            entries["is_mixed"], entries["line"] + entries["width"], -1 - rows[USUAL_TEMPLATE, own]
        )
        for place in range(len(codes) - 1):
            codes[1 + place, own] = np.where(place < entries["width"], entries["line"] + place, -1)
        _renumber(self.lines, self.samples, codes[0][codes[0] >= 0], numbering)
        if (
            self.samples < NARROW
            and np.count_nonzero(np.diff(rows[[USUAL_TEMPLATE, IS_MIXED]][:, own]).any(axis=0)) > len(own) / 16
        ):
            # Coding a few templates costs less than saying which rows have any, and which is usual in each.
            rows[USUAL_TEMPLATE, own] = 1
            rows[IS_MIXED, own] = 1
        summaries = self._summarise(name, spelling, templates, parsed.uses[words], entries)
        return Column(
            name, spelling, templates, rows, codes, sources, summaries, bool((entries["usual"] == ABSENT).any())
        )

    def _summarise(
        self, name: Name, spelling: Spelling, templates: Templates, uses: Array, entries: Array
    ) -> dict[str, Summary]:
        values = np.ascontiguousarray(templates.values[:, 1:])
        has_surplus = values[1] < templates.bounds[2:] - 1
        if name == CALLS:
            is_call = np.empty(len(uses), bool)
            _mark_calls(templates.text, values, np.empty(MAX_PLOIDY + 1, np.int32), is_call)
            summary = _unreadable(uses[~is_call], self._numbers)
        else:
            summaries = new_summaries(1)
            _note_templates(
                np.where(templates.text == HOLE, np.uint8(ord("0")), templates.text), values, uses, summaries
            )
            _note_numbers(self.lines, self.samples, entries, int(POWERS_OF_TEN[spelling.decimals]), summaries)
            summary = Summary.of(summaries[0], self._numbers)
            if spelling.decimals and len(entries) and entries["width"].any():
                summary = summary._replace(traits=summary.traits | HAS_OTHERS)
        surplus = {SURPLUS: _unreadable(uses[has_surplus], self._numbers)}
        return surplus if name.repeat else surplus | {f"FORMAT/{name.key}": summary}
