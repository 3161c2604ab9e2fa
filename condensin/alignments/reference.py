"""The reference of an alignment archive: the user's FASTA files where they have the contig, and a consensus elsewhere.

What is used of the FASTA files is stored once, when the part ends. A consensus is stored with its batch, since the
reads that will come later, in a pipe, can't be known.
"""

import re
from collections.abc import Iterator

import numpy as np

from condensin.alignments.consensus import build_consensus, covered_spans
from condensin.core.arrays import Array, Ints, ranges
from condensin.core.errors import ReferenceMismatchError
from condensin.core.pipeline import Job
from condensin.core.ragged import to_text
from condensin.format.part_writer import PartWriter
from condensin.index.regions import POSITION_BITS
from condensin.interchange.sam.bam import Header
from condensin.interchange.sam.records import Records
from condensin.kind.packing import GroupBlocks
from condensin.reference.fasta import LENGTH, STORE, Contig, ReferenceSet
from condensin.reference.pages import encode_pages
from condensin.reference.window import Window, join_windows, true_runs, without_unknown

GIVEN = "reference"
CONSENSUS = "consensus"
GRAIN = 32
"""Use of a FASTA file is tracked in steps of this many bases, so that a genome takes 100 MB at most."""


def _listed_md5s(header: Header) -> dict[str, str]:
    """The M5 of each contig whose @SQ line has one."""
    sums = {}
    for line in header.text.splitlines():
        if line.startswith(b"@SQ") and b"\tM5:" in line:
            tags = dict(re.findall(rb"\t(..):([^\t]*)", line))
            sums[to_text(tags.get(b"SN", b""))] = to_text(tags.get(b"M5", b"")).lower()
    return sums


def match_contigs(header: Header, references: ReferenceSet, name: str, is_packing: bool) -> list[Contig | None]:
    """The FASTA sequence for each contig of the header, by name."""
    sums = _listed_md5s(header) if is_packing else {}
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
        other_cure = ", or leave out -r" if is_packing else ""
        raise ReferenceMismatchError(
            f"no contig of {name} is in the reference: its header {ours}, "
            f"and {theirs.path} starts with {theirs.name!r}. "
            f"Give the reference that the reads were aligned to{other_cure}"
        )
    return matched


class ReferenceBuilder:
    def __init__(self, header: Header, references: ReferenceSet | None, name: str, embed: bool) -> None:
        self._references = references
        self._embed = embed
        self._consensus_pages = 0
        matched = match_contigs(header, references, name, True) if references else [None] * len(header.contigs)
        self._geometry = ReferenceSet.geometry(matched)
        self._voting = self._geometry[:, STORE] < 0
        self._grains = np.append(0, np.cumsum(self._geometry[:, LENGTH] // GRAIN + 2))
        """Where each contig starts in `_used`. The spare grain keeps their runs apart."""
        self._used = np.zeros(self._grains[-1] if references else 0, bool)
        self._written = np.zeros_like(self._used)

    def window(self, records: Records) -> tuple[Window, GroupBlocks | None, tuple[Ints, Ints]]:
        """The reference for a batch, the pages of as much of it as is a consensus, and the spans of the rest."""
        keys, lengths = covered_spans(records.places, records.cigars)
        voted = self._voting[keys >> POSITION_BITS]
        windows = []
        consensus = None
        if voted.any():
            windows.append(build_consensus(records, self._voting, keys[voted], lengths[voted]))
            consensus = GroupBlocks(CONSENSUS, *encode_pages(windows[0], True, CONSENSUS))
        if self._references is not None:
            windows.append(self._references.read(self._geometry, keys[~voted], lengths[~voted]))
        return join_windows(windows), consensus, (keys[~voted], lengths[~voted])

    def name_pages(self, job: Job, consensus: GroupBlocks | None, blocks: int) -> dict[str, Ints]:
        """The index columns by which a batch's blocks name its consensus pages."""
        count = len(consensus.rows) if consensus else 0
        with job.turn(self):
            first = self._consensus_pages if count else 0
            self._consensus_pages += count
        return {"consensus.first": np.full(blocks, first), "consensus.count": np.full(blocks, count)}

    def mark(self, keys: Ints, lengths: Ints) -> None:
        """Note that some stretches of the FASTA files are used."""
        contigs = keys >> POSITION_BITS
        starts = (keys & ((1 << POSITION_BITS) - 1)) - 1
        ends = np.minimum(starts + lengths, self._geometry[contigs, LENGTH])
        counts = np.where(starts < ends, (ends - 1) // GRAIN - starts // GRAIN + 1, 0)
        self._used[ranges(self._grains[contigs] + starts // GRAIN, counts)] = True

    def _used_spans(self) -> Iterator[tuple[Ints, Array]]:
        """The keys and lengths of what is marked and not yet written, some millions of bases at a time."""
        step = 1 << 19
        for first in range(0, len(self._used), step):
            grains, counts = true_runs(self._used[first : first + step] > self._written[first : first + step])
            grains += first
            contigs = self._grains.searchsorted(grains, "right") - 1
            yield (contigs << POSITION_BITS) + (grains - self._grains[contigs]) * GRAIN + 1, counts * GRAIN

    def write(self, part: PartWriter) -> None:
        for keys, lengths in self._used_spans():
            if len(keys) and self._references is not None:
                window = without_unknown(self._references.read(self._geometry, keys, lengths))
                part.append(GIVEN, *encode_pages(window, self._embed))
        self._written[:] = self._used
