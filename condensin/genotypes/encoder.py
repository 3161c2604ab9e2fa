"""Codes parsed records into the groups of a genotype archive.

Calls want thousands of variants in a batch, and text wants some megabytes, whatever the width of the cohort. So each
is gathered on its own, and coded by the job that fills it.
"""

from collections.abc import Sequence
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from condensin.codecs.blocks import Blocks
from condensin.codecs.calls.calls import EXPLICIT, HAPLOID, NO_CALLS, Calls
from condensin.core.arrays import PAD, Array, Ints, cut_by_weight, offsets_of, sums_between
from condensin.core.gather import gather_runs
from condensin.core.interning import number_words
from condensin.core.pipeline import Job
from condensin.core.ragged import to_text
from condensin.format.part_writer import PartWriter
from condensin.genotypes import variants
from condensin.genotypes.calls import CallEncoder, join_calls, least_ploidy, tile_width
from condensin.genotypes.cells.columns import Batch
from condensin.genotypes.cells.encoder import CellEncoder
from condensin.genotypes.facts import (
    KEY_COLUMNS,
    NARROW_TILES,
    PLACES,
    VARIANTS,
    CohortFacts,
    SurveyFacts,
    VariantFacts,
)
from condensin.genotypes.marking import mark_variants
from condensin.genotypes.survey import CALLS, Summary, Survey, survey_sites
from condensin.index.names import NameHashes, NameIndexWriter, hash_names
from condensin.interchange.vcf import vcf_sites
from condensin.interchange.vcf.vcf_header import Declaration
from condensin.interchange.vcf.vcf_parse import (
    CELLS,
    CHROM,
    FILTER,
    FORMAT,
    ID,
    SITE,
    SITE_END,
    TAIL,
    TAIL_END,
    LineNumbers,
    Lines,
)
from condensin.interchange.vcf.vcf_values import HAS_INTEGERS, HAS_LISTS, HAS_OTHERS, without_dots
from condensin.kind.fields import FieldGroup
from condensin.kind.marks import Marks, MarkWriter
from condensin.kind.options import PackOptions
from condensin.kind.packing import GroupBlocks, Outline, Packed

Item = TypeVar("Item")
BATCH_TEXT = 6 << 20
CELL_BYTES_PER_BYTE = 16
"""In the size of a batch, so many bytes of cells count as one of other text."""
BATCH_ROWS = 1 << 16
BATCH_PLANES = {"fast": 20 << 20, "default": 20 << 20, "max": 160 << 20}
BLOCK_TEXT = {"fast": 1 << 18, "default": 1 << 18, "max": 1 << 22}
EVEN_ROWS = 1024
"""After so many rows, a batch of calls ends with the next batch of text, so that a checkpoint can follow both."""
ROW_WORK = 64
LONG_SITE = 512
ANNOTATIONS_PER_BYTE = 4
"""What a site has beyond LONG_SITE is mostly repeats, which decode quickly, so this many bytes count as one."""
CALLS_PER_BYTE = 24
"""In the weight of a row, so many calls count as a byte of text."""
UNINDEXED_ROWS = 1 << 20
"""Reading every ID of this many variants is quick, and their index would be as large as all of the IDs."""
SPELLING_TRAITS = HAS_INTEGERS | HAS_OTHERS | HAS_LISTS


class Records(NamedTuple):
    """Some records of any format, parsed."""

    lines: Lines
    calls: Calls
    numbers: LineNumbers
    sizes: Ints | None = None
    """Of their lines, if they come back as VCF."""


class _Piece(NamedTuple):
    lines: Lines
    places: Array
    numbers: Ints
    calls: Calls | None
    """If the records have cells."""
    sizes: Ints | None


class _CallShape(NamedTuple):
    ploidy: int
    least_ploidy: int
    top_allele: int

    @classmethod
    def of(cls, calls: Calls, samples: int) -> "_CallShape":
        by_style = np.where(calls.styles >= HAPLOID, 1, 2)[calls.styles != NO_CALLS]
        ploidy = max(int(by_style.max(initial=0)), int(calls.exceptions["count"].max(initial=0)))
        top_allele = (int(calls.alleles.max(initial=0)) >> 2) - EXPLICIT
        return cls(ploidy, least_ploidy(calls.styles, calls.exceptions, samples), top_allele)


class Findings(NamedTuple):
    summaries: list[dict[str, Summary]]
    filters: list[bytes]
    ids: NameHashes | None
    alleles: int
    marks: Marks | None = None
    contigs: Sequence[bytes] = ()
    """All so far."""
    calls: _CallShape | None = None


class _Gathering(Generic[Item]):
    """Gathers pieces until they have BATCH_ROWS rows, or so many bytes."""

    def __init__(self, most_bytes: int) -> None:
        self._most_bytes = most_bytes
        self._start()

    def _start(self) -> None:
        self._pieces: list[Item] = []
        self._rows = 0
        self._bytes = 0

    def add(self, piece: Item, rows: int, size: int, is_last: bool) -> list[Item]:
        """Returns the batch if this piece ends it, and else nothing."""
        self._pieces.append(piece)
        self._rows += rows
        self._bytes += size
        if not self._rows or not (is_last or self._rows >= BATCH_ROWS or self._bytes >= self._most_bytes):
            return []
        full = self._pieces
        self._start()
        return full


def _sizes(lines: Lines, span: int) -> Ints:
    return lines.spans[:, span + 1] - lines.spans[:, span]


def _join_sites(pieces: Sequence[Lines]) -> tuple[Lines, int]:
    """The sites and tails of all pieces, and their size. As much room again follows them, for templates."""
    texts = []
    sizes = []
    for piece in pieces:
        starts = piece.spans[:, [SITE, TAIL]].ravel()
        sizes.append(piece.spans[:, [SITE_END, TAIL_END]].ravel() - starts)
        texts.append(gather_runs(piece.text, starts, sizes[-1])[0])
    bounds = offsets_of(np.concatenate(sizes))
    text = np.empty(2 * (bounds[-1] + PAD), np.uint8)
    np.concatenate(texts, out=text[: bounds[-1]])
    spans = np.zeros((len(bounds) // 2, 8), np.int64)
    spans[:, SITE] = bounds[:-1:2]
    spans[:, SITE_END] = bounds[1::2]
    spans[:, TAIL] = bounds[1::2]
    spans[:, TAIL_END] = bounds[2::2]
    return Lines(text, spans), int(bounds[-1]) + PAD


class GenotypeEncoder:
    def __init__(self, options: PackOptions, samples: int, declared: dict[str, Declaration], is_plink: bool) -> None:
        """`declared` goes by names such as "INFO/AF"."""
        self._options = options
        self._samples = samples
        self._declared = declared
        self._is_plink = is_plink
        self._tile = tile_width(samples)
        self._calls: CallEncoder | None = None
        self._file: LineNumbers | None = None
        """Says in which file the records' numbers count."""
        self._cells = CellEncoder(options)
        self._places = FieldGroup(options)
        self._variants = FieldGroup(options, level=options.text_level)
        self._held_calls: _Gathering[Calls] = _Gathering(BATCH_PLANES[options.profile])
        self._held_lines: _Gathering[_Piece] = _Gathering(BATCH_TEXT)
        self._contigs: dict[bytes, int] = {}
        self._filters: set[str] = set()
        self._survey = Survey()
        self._ploidy = 0
        self._top_allele = 0
        self._most_alleles = 0
        self._marks = MarkWriter()
        self._uneven_rows = 0
        self._known_contigs: Sequence[bytes] = ()
        self._rows = 0
        self._ids = NameIndexWriter(options.tmp_dir)

    def _weight(self, lines: Lines) -> int:
        """What some records count for in the size of a batch. A cell counts as at least an int32 for each key."""
        cells = _sizes(lines, CELLS)
        keys = _sizes(lines, FORMAT) // 3 + 1
        cell_bytes = np.maximum(cells, 4 * keys * self._samples)[cells > 0].sum()
        return len(lines.text) - int(cells.sum()) + int(cell_bytes) // CELL_BYTES_PER_BYTE

    def encode(self, job: Job, records: Records, is_last: bool) -> tuple[list[GroupBlocks], Findings]:
        lines, calls, numbers, sizes = records
        places = vcf_sites.locate(lines, self._is_plink)
        surveyed = survey_sites(lines, places, numbers.numbers)
        has_cells = bool(_sizes(lines, CELLS).any())
        piece = _Piece(lines, places, numbers.numbers, calls if has_cells else None, sizes)
        with job.turn(self):
            if self._calls is None and len(places):
                self._file = numbers
                self._tile = tile_width(self._samples, has_cells and bool((_sizes(lines, FORMAT) > len("GT")).any()))
                self._calls = CallEncoder(self._options, self._samples, self._tile)
            full_lines = self._held_lines.add(piece, len(places), self._weight(lines), is_last)
            self._uneven_rows += len(places)
            ends_calls = is_last or (bool(full_lines) and self._uneven_rows >= EVEN_ROWS)
            self._uneven_rows *= not ends_calls
            full_calls = self._held_calls.add(
                calls, len(places), calls.planes.nbytes + 8 * calls.alleles.nbytes, ends_calls
            )
        shape = _CallShape.of(calls, self._samples)
        groups, findings = self._encode_lines(job, full_lines) if full_lines else ([], Findings([], [], None, 0))
        findings.summaries.append(surveyed)
        if full_calls and self._calls and self._samples:
            calls = join_calls(full_calls)
            del full_calls
            groups += self._calls.encode(job, calls)
        return groups, findings._replace(calls=shape)

    def _parse_cells(self, pieces: list[_Piece]) -> Batch:
        texts = {
            name.removeprefix("FORMAT/")
            for name, own in self._declared.items()
            if name.startswith("FORMAT/") and not own.is_number
        }
        numbers = np.concatenate([piece.numbers for piece in pieces])
        batch = Batch([piece.lines for piece in pieces], self._samples, numbers, texts)
        first = 0
        for piece in pieces:
            if piece.calls:
                batch.add_calls(first, piece.calls)
            first += len(piece.places)
        return batch

    def _encode_sites(self, job: Job, lines: Lines, size: int, places: Array, bounds: Ints) -> Blocks:
        head, items, needs = variants.variant_items(lines, size, places, bounds, self._options.profile == "fast")
        blocks = self._variants.encode(job, variants.variant_fields(head), items, head)
        blocks.needs |= needs
        return blocks

    def _encode_lines(self, job: Job, pieces: list[_Piece]) -> tuple[list[GroupBlocks], Findings]:
        """The list is emptied, so that the text is freed once it is parsed."""
        lines, size = _join_sites([piece.lines for piece in pieces])
        places = np.concatenate([piece.places for piece in pieces])
        cell_sizes = np.concatenate([_sizes(piece.lines, CELLS) for piece in pieces])
        line_sizes = [piece.sizes for piece in pieces if piece.sizes is not None]
        batch = self._parse_cells(pieces) if self._samples else None
        pieces.clear()
        names, numbers = number_words(lines.text, *vcf_sites.column_spans(lines, CHROM))
        with job.turn(PLACES):
            known = [self._contigs.setdefault(name, len(self._contigs)) for name in names.listed()]
            contigs = list(self._contigs)
        places["contig"] = np.array(known)[numbers]
        budget = BLOCK_TEXT[self._options.profile]
        sites = _sizes(lines, SITE)
        work = ROW_WORK + sites + self._samples // CALLS_PER_BYTE + cell_sizes // 4
        text_weights = ROW_WORK + np.minimum(sites, LONG_SITE + (sites - LONG_SITE) // ANNOTATIONS_PER_BYTE)
        weights = text_weights + self._samples // CALLS_PER_BYTE
        if batch and batch.columns:  # a block of sites is then also a stripe of cells
            weights = np.maximum(text_weights, budget // self._cells.stripe_rows(batch))
        bounds = cut_by_weight(weights, budget)

        items, index = variants.place_items(places, bounds)
        placed = self._places.encode(job, variants.PLACE_FIELDS, items)
        placed.index = index | {"work": sums_between(work, bounds), "batch": np.full(len(bounds) - 1, job.number)}
        listed = job.aside(lambda: self._encode_sites(job, lines, size, places, bounds))
        cells = list(self._cells.encode(job, batch, bounds)) if batch else []
        groups = [
            GroupBlocks(PLACES, np.diff(bounds), placed),
            GroupBlocks(VARIANTS, np.diff(bounds), listed()),
            *cells,
        ]
        summaries = ([column.summaries for column in batch.columns] or [{CALLS: Summary()}]) if batch else []

        filters = number_words(lines.text, *vcf_sites.column_spans(lines, FILTER))[0].listed()
        ids = without_dots(lines.text, vcf_sites.column_spans(lines, ID))
        hashes = NameHashes(*hash_names(lines.text, np.maximum(ids[0], 0), ids[1] - ids[0], True), len(places))
        marks = mark_variants(places, np.concatenate(line_sizes)) if line_sizes else None
        return groups, Findings(summaries, filters, hashes, int(places["alleles"].max()), marks, contigs)

    def learn(self, findings: Findings) -> None:
        """Take each batch's findings, in order."""
        for summaries in findings.summaries:
            self._survey.add(summaries)
        self._filters.update(to_text(name) for listed in findings.filters for name in listed.split(b";"))
        self._most_alleles = max(self._most_alleles, findings.alleles)
        self._known_contigs = findings.contigs or self._known_contigs
        if findings.calls:
            self._ploidy = max(self._ploidy, findings.calls.ploidy)
            self._top_allele = max(self._top_allele, findings.calls.top_allele)
            self._survey.least_ploidy = min(self._survey.least_ploidy, findings.calls.least_ploidy)
        if findings.marks:
            self._marks.add(findings.marks)
        if findings.ids:
            self._ids.add(findings.ids)
            self._rows += findings.ids.rows

    def outline(self, part: PartWriter) -> Outline:
        return Outline(PLACES, lambda: self._settle(part), lambda: ["calls0"] if self._samples else [])

    def preface(self, header: bytes) -> Packed:
        """The tiles' width isn't known yet."""
        return Packed(header, [CohortFacts(self._samples)], features=[NARROW_TILES])

    def _settle(self, part: PartWriter) -> list[Any]:
        keys = {
            kind: {key: summary.traits & SPELLING_TRAITS for key, summary in self._survey.keys(kind).items()}
            for kind in ("INFO", "FORMAT")
        }
        own = VariantFacts(
            contigs=[to_text(name) for name in self._known_contigs],
            tile=self._tile,
            alleles=self._most_alleles,
            ploidy=self._ploidy,
            top_allele=self._top_allele,
            keys=keys | {"FILTER": dict.fromkeys(self._filters, 0)},
        )
        # A reader of format 1.0 looks for the FORMAT fields in these groups, and so learns that it is too old.
        for tile in range(-(-self._samples // self._tile)):
            part.needs[f"cells{tile}"].add(KEY_COLUMNS)
        return [own, SurveyFacts(part.share(self._survey.packed()))]

    def finish(self, part: PartWriter, header: bytes, *facts: Any) -> Packed:
        """`facts` are for the part's manifest."""
        if self._options.index_names or self._rows > UNINDEXED_ROWS:
            facts += (self._ids.finish(part),)
        part.describe(PLACES, *facts, self._marks.finish(part), *self._settle(part))
        notes = list(self._survey.notes(self._declared, self._file)) if self._file else []
        features = [NARROW_TILES] if self._tile != tile_width(self._samples) else []
        return Packed(header, [CohortFacts(self._samples)], notes, features=features)
