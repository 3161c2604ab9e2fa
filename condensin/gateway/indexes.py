"""BAI, TBI and CSI indexes from marks. They are coarse: each mark is one chunk, in the bin that holds all of it."""

import struct
from collections import defaultdict

import numpy as np

from condensin.core.arrays import Ints, run_bounds
from condensin.gateway.files import bgzf_file, held, virtual_offsets
from condensin.gateway.layouts import Layout
from condensin.kind.marks import UNPLACED, WINDOW_BITS, Marks

USUAL_DEPTH = 5
"""The levels of bins below the root in BAI and TBI."""
VCF_COLUMNS = (2, 1, 2, 0, ord("#"), 0)
"""As tabix has them: the format, the columns of the contig, start and end, the mark of a comment, lines to skip."""


def depth_of(layout: Layout) -> int:
    """More than USUAL_DEPTH calls for CSI."""
    bits = int(layout.marks.end.max(initial=1) - 1).bit_length()
    return max(USUAL_DEPTH, -(-(bits - WINDOW_BITS) // 3))


def index_suffix(kind: str, layout: Layout) -> str:
    if depth_of(layout) > USUAL_DEPTH:
        return ".csi"
    return ".bai" if kind == "bam" else ".tbi"


def _first_bin(level: int) -> int:
    return (8**level - 1) // 7


def _bins(marks: Marks, depth: int) -> tuple[Ints, Ints]:
    """The smallest bin that holds each mark, and that bin's first position."""
    bins = np.zeros(len(marks.rows), np.int64)
    starts = np.zeros(len(marks.rows), np.int64)
    for level in range(1, depth + 1):
        shift = WINDOW_BITS + 3 * (depth - level)
        fits = marks.start >> shift == (marks.end - 1) >> shift
        bins = np.where(fits, _first_bin(level) + (marks.start >> shift), bins)
        starts = np.where(fits, marks.start >> shift << shift, starts)
    return bins, starts


def _contig_index(marks: Marks, offsets: Ints, depth: int) -> bytes:
    """For the marks of one contig, and the virtual offsets of their bounds."""
    is_csi = depth > USUAL_DEPTH
    reached = np.maximum.accumulate(marks.end)
    bins, bin_starts = _bins(marks, depth)
    least_offsets = dict(zip(bins.tolist(), offsets[reached.searchsorted(bin_starts, "right")].tolist(), strict=True))
    chunks: dict[int, list[int]] = defaultdict(list)
    edges = run_bounds(bins)
    for bin, start, end in zip(
        *(own.tolist() for own in (bins[edges[:-1]], offsets[edges[:-1]], offsets[edges[1:]])), strict=True
    ):
        chunks[bin] += [start, end]
    unmapped = int(marks.unmapped.sum())
    totals = [int(offsets[0]), int(offsets[-1]), max(0, int(marks.rows.sum()) - unmapped), unmapped]
    chunks[_first_bin(depth + 1) + 1] = totals
    out = [struct.pack("<i", len(chunks))]
    for bin, own in sorted(chunks.items()):
        out.append(struct.pack("<IQ", bin, least_offsets.get(bin, 0)) if is_csi else struct.pack("<I", bin))
        out.append(struct.pack(f"<i{len(own)}Q", len(own) // 2, *own))
    if not is_csi:
        linear = offsets[reached.searchsorted(np.arange(0, reached[-1], 1 << WINDOW_BITS), "right")]
        out += [struct.pack("<i", len(linear)), linear.astype("<u8").tobytes()]
    return b"".join(out)


def make_index(kind: str, head_size: int, layout: Layout) -> bytes:
    """The index of a sorted `bgzf_file` of "bam" or "vcf"."""
    marks = layout.marks
    depth = depth_of(layout)
    offsets = virtual_offsets(head_size, layout.offsets)
    contigs = [bytes(4 if depth > USUAL_DEPTH else 8)] * len(layout.contigs)
    edges = run_bounds(marks.contig).tolist()
    for first, last in zip(edges, edges[1:], strict=False):
        if marks.contig[first] != UNPLACED:
            own = Marks._make(column[first:last] for column in marks)
            contigs[marks.contig[first]] = _contig_index(own, offsets[first : last + 1], depth)
    body = b"".join(contigs) + struct.pack("<Q", marks.rows[marks.contig == UNPLACED].sum())
    count = struct.pack("<i", len(contigs))
    names = b"".join(name + b"\0" for name in layout.contigs)
    columns = struct.pack("<7i", *VCF_COLUMNS, len(names)) + names if kind == "vcf" else b""
    if depth > USUAL_DEPTH:
        content = b"CSI\1" + struct.pack("<3i", WINDOW_BITS, depth, len(columns)) + columns + count + body
    elif kind == "vcf":
        content = b"TBI\1" + count + columns + body
    else:
        return b"BAI\1" + count + body
    wrapped = bgzf_file(held(content))
    return wrapped.read(0, wrapped.size)
