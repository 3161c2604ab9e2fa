"""The loop that every kind packs with: batches are coded on threads, and written in order as one part."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

from condensin.codecs.blocks import Blocks
from condensin.codecs.checksum import Digest, extend_digests
from condensin.core.arrays import Ints
from condensin.core.pipeline import Job, ordered_jobs
from condensin.format.writer import PartWriter
from condensin.interchange.inputs import Input
from condensin.kind.options import PackOptions

Item = TypeVar("Item")
BATCH_BYTES = 16 << 20


@dataclass
class Coded:
    """What one batch adds to the archive."""

    groups: list[tuple[str, Ints, Blocks]] = field(default_factory=list)
    """A group's name, the rows in each new block, and the blocks."""
    digests: list[Digest] = field(default_factory=list)
    """Of what the batch's rows add to each file that `unpack` gives back."""
    before_writing: list[Callable[[PartWriter], object]] = field(default_factory=list)
    """Steps for the writer's thread, which sees the batches in order."""


class Packed(NamedTuple):
    """What a kind hands back once its part is written."""

    header: bytes
    facts: dict[str, Any]
    """For the archive's manifest."""
    notes: list[str]
    """For the user."""


def write_batches(
    part: PartWriter,
    encode: Callable[[Job, Item], Coded],
    items: Iterable[Item],
    options: PackOptions,
    sources: Sequence[Input] = (),
    slack: int = 0,
) -> list[Digest]:
    """Returns the digests of all the batches together. Progress goes by how much of `sources` has been read."""
    totals: list[Digest] = []
    sizes = [source.size for source in sources]
    with closing(ordered_jobs(encode, items, options.threads, slack)) as batches:
        for coded in batches:
            for step in coded.before_writing:
                step(part)
            for group in coded.groups:
                part.append(*group)
            extend_digests(totals, coded.digests)
            if options.progress and sources:
                total = None if None in sizes else sum(size or 0 for size in sizes)
                options.progress(sum(source.position for source in sources), total)
    return totals
