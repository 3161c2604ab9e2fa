"""Codes parsed records into the groups of a genotype archive.

Calls want thousands of variants in a batch, and text wants some megabytes, whatever the width of the cohort. So each
is gathered on its own, and coded by the job that fills it.
"""

from collections.abc import Iterator, Sequence
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from condensin.codecs.calls.calls import EXPLICIT, HAPLOID, NO_CALLS, Calls
from condensin.core.arrays import PAD, Ints, cut_by_weight, offsets_of, sums_between
from condensin.core.interning import number_words
from condensin.core.pipeline import Job
from condensin.core.ragged import to_text
from condensin.format.writer import PartWriter
from condensin.genotypes import cells, variants
from condensin.genotypes.calls import CallEncoder, join_calls, tile_planes, tile_ranges, tile_width
from condensin.genotypes.facts import VariantFacts
from condensin.genotypes.values import SLOTS
from condensin.index.names import NameHashes, NameIndexWriter, hash_names
from condensin.interchange.vcf import vcf_sites
from condensin.interchange.vcf.vcf_parse import CELLS, CELLS_END, CHROM, FILTER, ID, SITE, SITE_END, Lines
from condensin.kind.fields import FieldGroup
from condensin.kind.options import PackOptions
from condensin.kind.packing import GroupBlocks

Piece = TypeVar("Piece")
PLACES = "places"
VARIANTS = "variants"
BATCH_TEXT = 6 << 20
BATCH_ROWS = 1 << 16
BATCH_PLANES = 20 << 20
BLOCK_TEXT = {"fast": 1 << 18, "default": 1 << 18, "max": 1 << 22}
CALLS_PER_BYTE = 24
"""In the weight of a row, so many calls count as a byte of text."""
UNINDEXED_ROWS = 1 << 20
"""Reading every ID of this many variants is quick, and their index would be as large as all of the IDs."""


def _join_lines(pieces: Sequence[Lines]) -> tuple[Lines, int]:
    """The lines and their size. As much room again follows them, for templates."""
    starts = offsets_of([len(piece.text) - PAD for piece in pieces])
    text = np.empty(2 * (starts[-1] + PAD), np.uint8)
    for piece, start in zip(pieces, starts, strict=False):
        text[start : start + len(piece.text)] = piece.text
    return Lines(
        text, np.concatenate([piece.spans + start for piece, start in zip(pieces, starts, strict=False)])
    ), int(starts[-1]) + PAD


class _Batch(Generic[Piece]):
    """Gathers pieces until they have BATCH_ROWS rows, or so many bytes."""

    def __init__(self, most_bytes: int) -> None:
        self._pieces: list[Piece] = []
        self._rows = 0
        self._bytes = 0
        self._most_bytes = most_bytes

    def add(self, piece: Piece, rows: int, size: int, is_last: bool) -> list[Piece]:
        """Returns the batch if this piece ends it, and else nothing."""
        self._pieces.append(piece)
        self._rows = self._rows + rows
        self._bytes = self._bytes + size
        if not self._rows or not (is_last or self._rows >= BATCH_ROWS or self._bytes >= self._most_bytes):
            return []
        full = self._pieces
        self._pieces = []
        self._rows = 0
        self._bytes = 0
        return full


class Findings(NamedTuple):
    info: dict[str, Any]
    formats: list[dict[str, Any]]
    filters: list[bytes]
    ids: NameHashes
    alleles: int


class GenotypeEncoder:
    def __init__(self, options: PackOptions, samples: int, is_plink: bool) -> None:
        self._options = options
        self._samples = samples
        self._is_plink = is_plink
        self._tiles = tile_ranges(samples, tile_width(samples))
        self._calls = CallEncoder(options, samples)
        self._places = FieldGroup(options)
        self._variants = FieldGroup(options)
        self._cells = [FieldGroup(options) for _ in self._tiles]
        self._held_calls: _Batch[Calls] = _Batch(BATCH_PLANES * (8 if options.profile == "max" else 1))
        self._held_lines: _Batch[tuple[Lines, Calls]] = _Batch(BATCH_TEXT)
        self._contigs: dict[bytes, int] = {}
        self._keys: dict[str, dict[str, int]] = {"INFO": {}, "FORMAT": {}, "FILTER": {}}
        """For each key, a bit each for: it has integers, it has other values, it has lists."""
        self._ploidy = self._top_allele = self._rows = self._most_alleles = 0
        self._ids = NameIndexWriter(options.tmp_dir)

    def encode(self, job: Job, lines: Lines, calls: Calls, is_last: bool) -> tuple[list[GroupBlocks], Findings | None]:
        has_cells = (lines.spans[:, CELLS] < lines.spans[:, CELLS_END]).any()
        for_cells = calls if has_cells else calls._replace(planes=calls.planes[:, :, :0])
        call_bytes = calls.planes.nbytes + 8 * calls.alleles.nbytes
        line_bytes = len(lines.text) + for_cells.planes.nbytes
        with job.turn(self):
            self._note_calls(calls)
            full_calls = self._held_calls.add(calls, len(calls.styles), call_bytes, is_last)
            full_lines = self._held_lines.add((lines, for_cells), len(lines.spans), line_bytes, is_last)
        groups, findings = self._encode_lines(job, full_lines) if full_lines else ([], None)
        if full_calls and self._samples:
            calls = join_calls(full_calls)
            del full_calls
            groups += self._calls.encode(job, calls)
        return groups, findings

    def _note_calls(self, calls: Calls) -> None:
        styles = calls.styles[calls.styles != NO_CALLS]
        self._ploidy = max(
            self._ploidy,
            int(np.where(styles == HAPLOID, 1, 2).max(initial=0)),
            int(calls.exceptions["count"].max(initial=0)),
        )
        self._top_allele = max(self._top_allele, (int(calls.alleles.max(initial=0)) >> 2) - EXPLICIT)

    def _note_keys(self, kind: str, described: dict[str, Any]) -> None:
        seen = self._keys[kind]
        for key in described["keys"]:
            seen.setdefault(key, 0)
        for key, slot in (divmod(slot, SLOTS) for slot in described["slots"]):
            seen[described["keys"][key]] |= 1 << (slot & 1) | 4 * (slot % 12 > 1)

    def _encode_lines(self, job: Job, pieces: list[tuple[Lines, Calls]]) -> tuple[list[GroupBlocks], Findings]:
        lines, size = _join_lines([piece for piece, _ in pieces])
        places = vcf_sites.locate(lines, self._is_plink)
        spans = lines.spans
        budget = BLOCK_TEXT[self._options.profile]
        names, numbers = number_words(lines.text, *vcf_sites.column_spans(lines, CHROM))
        with job.turn(PLACES):
            known = [self._contigs.setdefault(name, len(self._contigs)) for name in names.listed()]
        places["contig"] = np.array(known)[numbers]
        cell_sizes = spans[:, CELLS_END] - spans[:, CELLS]
        work = 64 + spans[:, SITE_END] - spans[:, SITE] + cell_sizes // 4 + self._samples // CALLS_PER_BYTE
        bounds = cut_by_weight(work, budget)
        items, index = variants.place_items(places, bounds)
        placed = self._places.encode(job, variants.PLACE_FIELDS, items)
        placed.index = index | {"work": sums_between(work, bounds), "batch": np.full(len(bounds) - 1, job.number)}
        described, items = variants.variant_items(lines, size, places, bounds)
        listed = self._variants.encode(job, variants.variant_fields(described), items, described)
        groups = [GroupBlocks(PLACES, np.diff(bounds), placed), GroupBlocks(VARIANTS, np.diff(bounds), listed)]
        filters = number_words(lines.text, *vcf_sites.column_spans(lines, FILTER))[0].listed()
        ids = vcf_sites.without_dots(lines.text, vcf_sites.column_spans(lines, ID))
        hashes = hash_names(lines.text, np.maximum(ids[0], 0), ids[1] - ids[0], True)
        # A block that has any cells is decoded with room for one in every row.
        least = tile_width(self._samples) // 8 if cell_sizes.any() else 0
        bounds = cut_by_weight(16 + least + cell_sizes // max(1, len(self._tiles)), budget)
        tiles = list(self._encode_cells(job, lines, size, [calls for _, calls in pieces], bounds))
        findings = Findings(
            described,
            [own for _, own in tiles],
            filters,
            NameHashes(*hashes, len(places)),
            int(places["alleles"].max()),
        )
        return groups + [group for group, _ in tiles], findings

    def _encode_cells(
        self, job: Job, lines: Lines, size: int, calls: list[Calls], bounds: Ints
    ) -> Iterator[tuple[GroupBlocks, dict[str, Any]]]:
        styles = np.concatenate([piece.styles for piece in calls])
        has_cells = lines.spans[:, CELLS] < lines.spans[:, CELLS_END]
        for number, tile in enumerate(self._tiles):
            planes = np.zeros((len(styles), 2, -(-len(tile) // 64) if has_cells.any() else 0), np.int64)
            for first, piece in zip(offsets_of([len(piece.styles) for piece in calls]), calls, strict=False):
                if piece.planes.size:
                    planes[first : first + len(piece.styles)] = tile_planes(piece.planes, tile)
            described, items = cells.cell_items(lines, size, styles, planes, len(tile), bounds)
            blocks = self._cells[number].encode(job, cells.cell_fields(described), items, described)
            blocks.index["cells"] = np.minimum(sums_between(has_cells, bounds), 1)
            yield GroupBlocks(f"cells{number}", np.diff(bounds), blocks), described

    def learn(self, findings: Findings | None) -> None:
        """Take each batch's findings, in order."""
        if findings is None:
            return
        self._note_keys("INFO", findings.info)
        for described in findings.formats:
            self._note_keys("FORMAT", described)
        self._keys["FILTER"] |= {to_text(name): 0 for listed in findings.filters for name in listed.split(b";")}
        self._ids.add(findings.ids)
        self._rows += findings.ids.rows
        self._most_alleles = max(self._most_alleles, findings.alleles)

    def finish(self, part: PartWriter, *facts: Any) -> None:
        if self._options.index_names or self._rows > UNINDEXED_ROWS:
            facts += (self._ids.finish(part),)
        own = VariantFacts(
            contigs=[to_text(name) for name in self._contigs],
            tile=tile_width(self._samples),
            alleles=self._most_alleles,
            ploidy=self._ploidy,
            top_allele=self._top_allele,
            keys=self._keys,
        )
        part.finish(PLACES, *facts, own)
