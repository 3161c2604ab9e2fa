"""The reference of an alignment archive: the user's FASTA files where they have the contig, and a consensus elsewhere.

What is used of the FASTA files is stored once, when the part ends. A consensus is stored with its batch, since the
reads that will come later, in a pipe, can't be known.
"""

import re
from collections.abc import Iterator

import numpy as np

from condensin.alignments.consensus import build_consensus, covered_spans
from condensin.core.arrays import Array, Ints, ranges, run_bounds
from condensin.core.errors import ReferenceMismatchError
from condensin.core.pipeline import Job
from condensin.core.ragged import to_text
from condensin.format.writer import PartWriter
from condensin.index.regions import POSITION_BITS
from condensin.interchange.sam.bam import Header
from condensin.interchange.sam.records import Records
from condensin.kind.packing import GroupBlocks
from condensin.reference.fasta import Contig, ReferenceSet
from condensin.reference.pages import encode_pages
from condensin.reference.window import Window, join_windows, without_unknown

GIVEN = "reference"
CONSENSUS = "consensus"
GRAIN = 32
"""Use of a FASTA file is tracked in steps of this many bases, so that a genome takes 100 MB at most."""


def match_contigs(header: Header, references: ReferenceSet, name: str, is_packing: bool) -> list[Contig | None]:
    """The FASTA sequence for each contig of the header, by name."""
    lines = (
        (line for line in header.text.splitlines() if line.startswith(b"@SQ") and b"\tM5:" in line)
        if is_packing
        else ()
    )
    sums = {
        to_text(tags.get(b"SN", b"")): to_text(tags[b"M5"]).lower()
        for tags in (dict(re.findall(rb"\t(..):([^\t]*)", line)) for line in lines)
    }
    matched = [references.by_name.get(to_text(contig)) for contig, _ in header.contigs]
    for found, (_, length) in zip(matched, header.contigs, strict=True):
        if found is not None and found.length != length:
            raise ReferenceMismatchError(
                f"contig {found.name} has {length:,} bases in {name}, but {found.length:,} in {found.path}"
            )
        if found is not None and found.name in sums and references.md5(found) != sums[found.name]:
            raise ReferenceMismatchError(
                f"contig {found.name} of {found.path} doesn't have the M5 that {name} gives for it"
            )
    if not any(matched):
        ours = f"starts with {to_text(header.contigs[0][0])!r}" if header.contigs else "has none"
        theirs = references.sequences[0]
        raise ReferenceMismatchError(
            f"no contig of {name} is in the reference: its header {ours}, "
            f"and {theirs.path} starts with {theirs.name!r}. "
            "Give the reference that the reads were aligned to" + ", or leave out -r" * is_packing
        )
    return matched


class ReferenceBuilder:
    def __init__(self, header: Header, references: ReferenceSet | None, name: str, embed: bool) -> None:
        self._references = references
        self._embed = embed
        self._consensus_pages = 0
        matched = match_contigs(header, references, name, True) if references else [None] * len(header.contigs)
        self._geometry = ReferenceSet.geometry(matched)
        self._voting = self._geometry[:, 0] < 0
        self._grains = np.append(0, np.cumsum(self._geometry[:, 2] // GRAIN + 2))
        """Where each contig starts in `_used`. The spare grain keeps their runs apart."""
        self._used = np.zeros(self._grains[-1] if references else 0, bool)

    def window(self, records: Records) -> tuple[Window, GroupBlocks | None]:
        """The reference for a batch, and the pages of as much of it as is a consensus."""
        keys, lengths = covered_spans(records.places, records.cigars)
        voted = self._voting[keys >> POSITION_BITS]
        windows = []
        consensus = None
        if voted.any():
            windows.append(build_consensus(records, self._voting, keys[voted], lengths[voted]))
            consensus = GroupBlocks(CONSENSUS, *encode_pages(windows[0], True, CONSENSUS))
        if self._references is not None:
            windows.append(self._references.read(self._geometry, keys[~voted], lengths[~voted]))
            self._mark(keys[~voted], lengths[~voted])
        return join_windows(windows), consensus

    def name_pages(self, job: Job, consensus: GroupBlocks | None, blocks: int) -> dict[str, Ints]:
        """The index columns by which a batch's blocks name its consensus pages."""
        count = len(consensus.rows) if consensus else 0
        with job.turn(self):
            first = self._consensus_pages if count else 0
            self._consensus_pages += count
        return {"consensus.first": np.full(blocks, first), "consensus.count": np.full(blocks, count)}

    def _mark(self, keys: Ints, lengths: Ints) -> None:
        contigs = keys >> POSITION_BITS
        starts = (keys & ((1 << POSITION_BITS) - 1)) - 1
        ends = np.minimum(starts + lengths, self._geometry[contigs, 2])
        counts = np.where(starts < ends, (ends - 1) // GRAIN - starts // GRAIN + 1, 0)
        self._used[ranges(self._grains[contigs] + starts // GRAIN, counts)] = True

    def _used_spans(self) -> Iterator[tuple[Ints, Array]]:
        step = 1 << 19
        for first in range(0, len(self._used), step):
            used = self._used[first : first + step]
            edges = run_bounds(used)
            grains = first + edges[:-1][used[edges[:-1]]]
            counts = np.diff(edges)[used[edges[:-1]]]
            contigs = self._grains.searchsorted(grains, "right") - 1
            yield (contigs << POSITION_BITS) + (grains - self._grains[contigs]) * GRAIN + 1, counts * GRAIN

    def finish(self, part: PartWriter) -> None:
        for keys, lengths in self._used_spans():
            if len(keys) and self._references is not None:
                window = without_unknown(self._references.read(self._geometry, keys, lengths))
                part.append(GIVEN, *encode_pages(window, self._embed))
