"""An open archive from the inside: what the handle, the writers of formats and `verify` all read it through."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeVar

from condensin.core.cores import thread_count
from condensin.core.errors import ReferenceMismatchError
from condensin.core.pipeline import ordered_map
from condensin.format.reader import Container, Part
from condensin.index.partitions import share_of
from condensin.index.regions import Regions, parse_regions
from condensin.index.selection import Rows, Run, Selection, plan_runs, select
from condensin.kind.protocol import Opening

if TYPE_CHECKING:
    from condensin.reference.fasta import ReferenceSet

T = TypeVar("T")
Item = TypeVar("Item")


class Scanner(ABC):
    """Turns a selection into runs of blocks, and decodes those on threads."""

    lead: ClassVar[str]
    """The group whose index has the keys and the work of the rows."""

    def __init__(self, container: Container, opening: Opening) -> None:
        self.container = container
        self.opening = opening
        self.threads = thread_count(opening.threads)
        self.rows = range(container.rows)
        """The rows of the archive that it covers."""
        self.is_share = False
        self._memo: dict[str, Any] = {}
        """What is built once for an archive and all of its shares."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *details: object) -> None:
        self.close()

    def close(self) -> None:
        if not self.is_share:
            self.container.close()

    def share(self, number: int = 0, count: int = 1) -> Self:
        share = copy.copy(self)
        share.is_share = True
        share.rows = share_of(self.container, self.lead, self.rows, number, count)
        return share

    def on_one_thread(self) -> Self:
        """The same scanner, for a caller that has threads of its own."""
        alone = copy.copy(self)
        alone.threads = 1
        return alone

    def remembered(self, name: str, build: Callable[[], T]) -> T:
        if name not in self._memo:
            with self.container.naming_damage:
                self._memo[name] = build()
        return self._memo[name]

    def references(self) -> "ReferenceSet":
        """The FASTA files that the user gave."""
        from condensin.reference.fasta import ReferenceSet

        if not self.opening.references:
            names = ", ".join(map(repr, self.container.origin.references or []))
            raise ReferenceMismatchError(
                f"{self.container.name} was packed with --no-embed, so its bases need {names}; give it with -r"
            )
        return self.remembered("references", lambda: ReferenceSet(self.opening.references, trust_index=True))

    @abstractmethod
    def contig_names(self) -> Mapping[str, Any]: ...

    @abstractmethod
    def contig_numbers(self, part: Part) -> Mapping[str, int]:
        """How a part numbers the contigs in its keys."""

    def contig_aliases(self) -> Mapping[str, str]:
        """The contig that each further name stands for."""
        return {}

    def select(
        self, region: Regions = None, start: int | None = None, stop: int | None = None, rows: Rows = None
    ) -> Selection:
        if region is None and start is None and stop is None:
            return select(self.rows, None, rows)
        if not (aliases := self.contig_aliases()):
            return select(self.rows, parse_regions(region, start, stop, self.contig_names()), rows)
        known = self.remembered("contigs and aliases", lambda: {**self.contig_names(), **aliases})
        regions = parse_regions(region, start, stop, known)
        return select(self.rows, [own._replace(contig=aliases.get(own.contig, own.contig)) for own in regions], rows)

    def plan(self, selection: Selection, same: Sequence[str], budget: int, group: str | None = None) -> Iterator[Run]:
        """The runs of a group that hold a selection. Each agrees in the index columns `same`."""
        return plan_runs(self.container, group or self.lead, selection, self.contig_numbers, same, budget)

    def map(self, work: Callable[[Item], T], items: Iterable[Item]) -> Generator[T, None, None]:
        def named(item: Item) -> T:
            with self.container.naming_damage:
                return work(item)

        return ordered_map(named, items, self.threads, caller_works=True)
