"""The loop that every kind packs with: batches are coded on threads, and written in order as one part."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any, Generic, NamedTuple, TypeVar

from condensin.codecs.blocks import Blocks
from condensin.codecs.checksum import Digest, extend_digests
from condensin.core.arrays import Ints
from condensin.core.pipeline import Job, ordered_jobs
from condensin.format.manifests import PartContent
from condensin.format.part_writer import PartWriter
from condensin.interchange.inputs import Input
from condensin.kind.options import PackOptions
from condensin.kind.protocol import Format

Item = TypeVar("Item")
Findings = TypeVar("Findings")
BATCH_BYTES = 16 << 20


class Packing(NamedTuple):
    """A job of packing: what is read, how, and into what."""

    sources: list[Input]
    format: Format
    options: PackOptions
    part: PartWriter
    foretell: Callable[["Packed"], None] = lambda packed: None
    """Takes the header and facts before any row is written, without which there are no checkpoints."""

    def report_progress(self) -> None:
        if self.options.progress:
            sizes = [source.size for source in self.sources]
            total = None if None in sizes else sum(size or 0 for size in sizes)
            self.options.progress(sum(source.position for source in self.sources), total)


class GroupBlocks(NamedTuple):
    group: str
    rows: Ints
    """How many each block holds."""
    blocks: Blocks


class Coded(NamedTuple, Generic[Findings]):
    """What one batch adds to the archive."""

    groups: Sequence[GroupBlocks]
    digests: Sequence[Digest]
    """Of what the batch's rows add to each file that `unpack` gives back."""
    findings: Findings
    """What its kind has learnt of the batch, for the manifest and the name index."""


@dataclass
class Packed:
    """What a format hands back once its part is written."""

    header: bytes
    facts: list[Any] = field(default_factory=list)
    """Records for the archive's manifest."""
    notes: list[str] = field(default_factory=list)
    """For the user."""
    absent: list[str] = field(default_factory=list)
    """What was to be dropped, and isn't there."""
    features: list[str] = field(default_factory=list)
    """What a reader must know to make sense of the header."""


class Outline(NamedTuple):
    """What a checkpoint needs of a kind."""

    lead: str
    settle: Callable[[], Sequence[Any]]
    """Writes whatever the rows so far still wait for, and returns facts that are enough to decode them."""
    other_groups: Callable[[], Sequence[str]] = tuple
    """Those that have the lead's rows, but may lag behind it or run ahead."""


def write_batches(
    packing: Packing,
    encode: Callable[[Job, Item], Coded[Findings]],
    items: Iterable[Item],
    learn: Callable[[Findings], None],
    outline: Outline | None = None,
    slack: int = 0,
) -> PartContent:
    """Code the items on threads. Their blocks are written, and `learn` gets their findings, in order."""
    totals: list[Digest] = []
    with closing(ordered_jobs(encode, items, packing.options.threads, slack)) as batches:
        for coded in batches:
            for group in coded.groups:
                packing.part.append(*group)
            extend_digests(totals, coded.digests)
            learn(coded.findings)
            if outline and coded.groups and packing.part.is_checkpoint_due([outline.lead, *outline.other_groups()]):
                packing.part.checkpoint(outline.lead, [*outline.settle(), _content(totals)])
            packing.report_progress()
    return _content(totals)


def _content(totals: Sequence[Digest]) -> PartContent:
    return PartContent([list(digest) for digest in totals])
