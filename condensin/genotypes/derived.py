"""INFO values that follow from others in their row, as AF does from AC and AN.

A batch has *rules*, each a formula for one key. Before the batch is coded, each value that its rule gives is replaced
by a *mark*: one byte, which says in what style to print it. Any other value stays, so a rule can never be wrong.
"""

import re
from collections.abc import Collection, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from condensin.compiling.kernels import helper, inline, kernel
from condensin.compiling.machine import copy
from condensin.core.arrays import MAX_DECODED, PAD, Array, Bytes, Ints, Record, padded, struct, with_room
from condensin.core.guards import need_room, require
from condensin.core.interning import Words, word_number, words_of
from condensin.core.ragged import to_bytes
from condensin.core.shapes import check_shape, sound
from condensin.core.text import (
    COMMA,
    DOT,
    EQUALS,
    SEMICOLON,
    append,
    append_number,
    find_byte,
    nth_piece,
    parse_digits,
    same_text,
)
from condensin.genotypes import formulas
from condensin.genotypes.formulas import EXPONENT, GENERAL, LAST_BASE, NO_VALUE, NUMBER_SIZE, SINGLE, append_styled
from condensin.genotypes.values import LEAST_MARK, MAX_KEYS
from condensin.interchange.vcf.vcf_parse import INFO, SITE, SITE_END, TAIL, TAIL_END, Lines
from condensin.interchange.vcf.vcf_sites import column_span

MAX_TERMS = 3
MAX_COUNT = 1 << 31
NO_KEY = -1
RULE = struct("key formula first second third total factor style hits values")
"""A rule's keys by their numbers; and for the encoder, its last style and how many of its values it has given."""
USUAL_STYLE = GENERAL | 6 | SINGLE
"""As htslib prints."""
LEAST_HITS = 0.5
TRIAL_ROWS = 256
COUNTED_KEY = re.compile(r"(MLE|(?:.+_)?)(AF|MAF|HWE|ExcHet|AC|AN)(_.+)?")
"""The names that the VCF specification, GATK and bcftools give, for all samples or for a group."""
FORMULAS = {"AF": formulas.SHARE, "MAF": formulas.MINOR_SHARE, "HWE": formulas.EQUILIBRIUM, "ExcHet": formulas.EXCESS}


class Rule(NamedTuple):
    key: str
    formula: int
    terms: Sequence[str] = ()
    """The keys whose sum is the count of ALT. The exact tests take the first as that of heterozygotes."""
    total: Sequence[str] = ()
    factor: int = 1
    """The count of all alleles is this times the value of the one key in `total`, if there is one."""


class Rules(NamedTuple):
    """Rules as kernels take them."""

    keys: Words
    rules: Array
    rule_of: Ints
    """For each key, its rule, or -1."""
    spans: Ints
    """For each key, the row in which it was last seen, and the bounds of its value there."""
    weights: Array
    printed: Bytes


def _prepare(rules: Sequence[Rule]) -> Rules:
    keys = list(dict.fromkeys(key for rule in rules for key in (rule.key, *rule.terms, *rule.total)))
    numbers = {key: number for number, key in enumerate(keys)}
    table = np.zeros(len(rules), RULE)
    for place, rule in enumerate(rules):
        terms = [*(numbers[key] for key in rule.terms), *[NO_KEY] * MAX_TERMS][:MAX_TERMS]
        total = numbers[rule.total[0]] if rule.total else NO_KEY
        table[place] = (numbers[rule.key], rule.formula, *terms, total, rule.factor, USUAL_STYLE, 0, 0)
    rule_of = np.full(len(keys), -1)
    rule_of[table["key"]] = np.arange(len(rules))
    words = words_of([to_bytes(key) for key in keys])
    weights = np.empty(formulas.MOST_RARE + 2)
    return Rules(words, table, rule_of, np.full((len(keys), 3), -1), weights, padded(NUMBER_SIZE))


@helper
def _find_keys(known: Rules, text: Bytes, at: int, end: int, row: int, marked: Ints) -> int:
    """Note where each key of an INFO column first has a value. Those with rules go to `marked`, and are counted."""
    count = 0
    while at < end:
        stop = find_byte(text, at, end, SEMICOLON)
        name_end = find_byte(text, at, stop, EQUALS)
        key = word_number(known.keys, text, at, name_end - at, False)
        if key >= 0 and name_end < stop and known.spans[key, 0] != row:
            known.spans[key, 0] = row
            known.spans[key, 1] = name_end + 1
            known.spans[key, 2] = stop
            marked[count] = key
            count += known.rule_of[key] >= 0
        at = stop + 1
    return count


@helper
def _count(known: Rules, text: Bytes, row: int, key: int, item: int) -> int:
    """An item of a key's list, or -1 if it isn't a count."""
    if known.spans[key, 0] != row:
        return -1
    start, end = nth_piece(text, known.spans[key, 1], known.spans[key, 2], COMMA, item)
    count = parse_digits(text, start, end)
    return count if count < MAX_COUNT else -1


@helper
def _value(known: Rules, rule: Record, text: Bytes, row: int, item: int) -> float:
    """What a rule gives for an item of its key's list, or NO_VALUE."""
    total = rule.factor * (1 if rule.total == NO_KEY else _count(known, text, row, rule.total, 0))
    alternate = 0
    for key in (rule.first, rule.second, rule.third):
        count = 0 if key == NO_KEY else _count(known, text, row, key, item)
        if count < 0 or total <= 0:
            return NO_VALUE
        alternate += count
    if rule.formula == formulas.SHARE:
        return alternate / total
    if rule.formula == formulas.MINOR_SHARE:
        return min(alternate, total - alternate) / total
    mixed = _count(known, text, row, rule.first, item)
    return formulas.exact_test(rule.formula, mixed, alternate, total, known.weights)


@inline
def _prints_as(known: Rules, value: float, style: int, text: Bytes, at: int, end: int) -> bool:
    return same_text(known.printed, 0, append_styled(known.printed, 0, value, style), text, at, end - at)


@helper
def _style_of(known: Rules, rule: Record, place: Record, text: Bytes, row: int, item: int, at: int, end: int) -> int:
    """A style in which the rule gives the item `text[at:end]`, or -1. The last one is tried first."""
    if rule.formula == LAST_BASE:
        size = append_number(known.printed, 0, place.position + place.span - 1)
        return 0 if same_text(known.printed, 0, size, text, at, end - at) else -1
    value = _value(known, rule, text, row, item)
    digits_end = find_byte(text, at, end, EXPONENT)
    decimals = min(max(0, digits_end - find_byte(text, at, digits_end, DOT) - 1), formulas.DIGITS)
    styles = (
        rule.style,
        USUAL_STYLE,
        formulas.SCIENTIFIC | decimals,
        formulas.SCIENTIFIC | decimals | SINGLE,
        formulas.TRIMMED | decimals,
        formulas.FIXED | decimals,
        GENERAL | 6,
    )
    for style in styles:
        if _prints_as(known, value, style, text, at, end):
            rule.style = style
            return style
    return -1


@kernel
def _try_rules(known: Rules, lines: Lines, places: Array, rows: Ints, marked: Ints) -> None:
    """Count for each rule the values that its key has in some rows, and those that it gives. Only firsts are tried."""
    text = lines.text
    for row in rows:
        start, end = column_span(lines, row, INFO)
        _find_keys(known, text, start, end, row, marked)
        for number in range(len(known.rules)):
            rule = known.rules[number]
            if known.spans[rule.key, 0] == row:
                at = known.spans[rule.key, 1]
                stop = find_byte(text, at, known.spans[rule.key, 2], COMMA)
                rule.values += 1
                rule.hits += _style_of(known, rule, places[row], text, row, 0, at, stop) >= 0


@kernel
def _hide(known: Rules, lines: Lines, places: Array, marked: Ints, out: Lines) -> bool:
    """Copy the sites and tails to `out`, with marks. Returns False if a value could be mistaken for one."""
    text = lines.text
    to = 0
    for row in range(len(places)):
        start, end = column_span(lines, row, INFO)
        done = lines.spans[row, SITE]
        out.spans[row, SITE] = to
        for key in marked[: _find_keys(known, text, start, end, row, marked)]:
            at = known.spans[key, 1]
            item = 0
            while at <= known.spans[key, 2]:
                stop = find_byte(text, at, known.spans[key, 2], COMMA)
                if stop == at + 1 and text[at] >= LEAST_MARK:
                    return False
                style = _style_of(known, known.rules[known.rule_of[key]], places[row], text, row, item, at, stop)
                if style >= 0:
                    to = append(out.text, to, text, done, at - done) + 1
                    out.text[to - 1] = LEAST_MARK + style
                    done = stop
                at = stop + 1
                item += 1
        to = _finish_row(lines, row, done, out, to)
    return True


@inline
def _finish_row(lines: Lines, row: int, done: int, out: Lines, to: int) -> int:
    """Copy what is left of a site from `done` on, and its tail."""
    site = lines.spans[row, SITE_END] - done
    tail = lines.spans[row, TAIL_END] - lines.spans[row, TAIL]
    need_room(to + site + tail <= len(out.text) - PAD)
    copy(out.text, to, lines.text, done, site)
    out.spans[row, SITE_END] = out.spans[row, TAIL] = to + site
    out.spans[row, TAIL_END] = append(out.text, to + site, lines.text, lines.spans[row, TAIL], tail)
    return to + site + tail


@kernel
def _reveal(known: Rules, lines: Lines, places: Array, marked: Ints, out: Lines) -> None:
    """Copy the sites and tails to `out`, with each mark replaced by its value."""
    text = lines.text
    to = 0
    for row in range(len(places)):
        start, end = column_span(lines, row, INFO)
        done = lines.spans[row, SITE]
        out.spans[row, SITE] = to
        for key in marked[: _find_keys(known, text, start, end, row, marked)]:
            rule = known.rules[known.rule_of[key]]
            at = known.spans[key, 1]
            item = 0
            while at <= known.spans[key, 2]:
                stop = find_byte(text, at, known.spans[key, 2], COMMA)
                if stop == at + 1 and text[at] >= LEAST_MARK:
                    need_room(to + at - done + NUMBER_SIZE <= len(out.text) - PAD)
                    to = append(out.text, to, text, done, at - done)
                    if rule.formula == LAST_BASE:
                        to = append_number(out.text, to, places[row].position + places[row].span - 1)
                    else:
                        to = append_styled(out.text, to, _value(known, rule, text, row, item), text[at] - LEAST_MARK)
                        require(to >= 0)
                    done = stop
                at = stop + 1
                item += 1
        to = _finish_row(lines, row, done, out, to)


def _candidates(key: str, keys: Collection[str]) -> Iterator[Rule]:
    """The rules that a key's name suggests, of those whose keys the batch has. The likeliest come first."""
    if key == "END":
        yield Rule(key, LAST_BASE)
    if not (match := COUNTED_KEY.fullmatch(key)):
        return
    prefix, name, suffix = match[1], match[2], match[3] or ""
    by_genotype = [own for kind in ("Het", "Hom", "Hemi") if (own := f"{prefix}AC_{kind}{suffix}") in keys]
    samples = f"{prefix}NS{suffix}"
    if name == "AN":
        rules = [Rule(key, formulas.SHARE, [samples, samples])]
    elif name == "AC":
        rules = [Rule(key, formulas.SHARE, by_genotype)]
    else:
        counts = [by_genotype, [f"{prefix}AC{suffix}"]] if name in ("AF", "MAF") else [by_genotype]
        totals = dict.fromkeys([(samples, 2), (f"{prefix}AN{suffix}", 1), ("AN", 1)])
        rules = [Rule(key, FORMULAS[name], terms, [total], factor) for terms in counts for total, factor in totals]
    yield from (rule for rule in rules if rule.terms and all(own in keys for own in (*rule.terms, *rule.total)))


def choose_rules(keys: Collection[str], lines: Lines, places: Array) -> list[Rule]:
    """The best rule for each key that has one. No rule leans on the key of another."""
    candidates = [rule for key in keys for rule in _candidates(key, keys)]
    if not candidates:
        return []
    known = _prepare(candidates)
    rows = np.arange(0, len(places), len(places) // TRIAL_ROWS + 1)
    _try_rules(known, lines, places, rows, np.empty(len(known.rule_of) + 1, np.int64))
    shares = known.rules["hits"] / np.maximum(known.rules["values"], 1)
    chosen: dict[str, Rule] = {}
    leant_on: set[str] = set()
    # Frequencies cost more than counts, so they have the first choice.
    for _, _, number in sorted((not rule.total, -shares[k], k) for k, rule in enumerate(candidates)):
        rule = candidates[number]
        operands = {*rule.terms, *rule.total}
        is_free = rule.key not in chosen and rule.key not in leant_on and operands.isdisjoint(chosen)
        if is_free and shares[number] >= LEAST_HITS and len(chosen) < MAX_KEYS:
            chosen[rule.key] = rule
            leant_on |= operands
    return list(chosen.values())


def hide(rules: Sequence[Rule], lines: Lines, places: Array) -> Lines | None:
    """The sites and tails with marks, in a text of the same size. None if one can't be told from a value."""
    known = _prepare(rules)
    out = Lines(np.empty_like(lines.text), np.zeros_like(lines.spans))
    return out if _hide(known, lines, places, np.empty(len(known.rule_of) + 1, np.int64), out) else None


def load_rules(listed: Any) -> Rules:
    """From a schema."""
    check_shape(listed, [(str, range(LAST_BASE + 1), [str], [str], range(1, 3))], "a schema's rules")
    rules = [Rule(*rule) for rule in listed]
    is_sound = all(len(rule.terms) <= MAX_TERMS and len(rule.total) <= 1 for rule in rules)
    is_sound &= all(rule.terms or rule.formula == LAST_BASE for rule in rules)
    sound(is_sound and len(rules) <= MAX_KEYS, "a schema's rules make no sense")
    return _prepare(rules)


def reveal(shared: Rules, lines: Lines, places: Array) -> Lines:
    """The reverse of `hide`."""

    def attempt(size: int) -> Lines:
        known = shared._replace(spans=np.full_like(shared.spans, -1), weights=np.empty_like(shared.weights))
        out = Lines(padded(size), np.zeros_like(lines.spans))
        _reveal(known, lines, places, np.empty(len(known.rule_of) + 1, np.int64), out)
        return out

    sites = int((lines.spans[:, SITE_END] - lines.spans[:, SITE]).sum())
    return with_room(sites + len(places) * (2 + NUMBER_SIZE // 2 * len(shared.rules)), attempt, MAX_DECODED)
