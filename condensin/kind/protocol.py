"""What `api` needs of a kind of data, and of a format. Nothing here imports numba, so `info` starts quickly."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

from condensin.core.shapes import sound
from condensin.format.reader import Container
from condensin.interchange.indexes import Indexer
from condensin.interchange.recognising import Recogniser

if TYPE_CHECKING:
    from condensin.interchange.inputs import Input
    from condensin.kind.archive import Archive
    from condensin.kind.comparing import Original
    from condensin.kind.export import Request
    from condensin.kind.options import PackOptions
    from condensin.kind.packing import Packed, Packing
    from condensin.kind.scanner import Scanner
    from condensin.kind.views import View


class Opening(NamedTuple):
    """All that another process needs to open the same archive."""

    location: str
    references: tuple[str, ...] = ()
    threads: int | None = None
    storage_options: dict[str, Any] | None = None


class Kind(Protocol):
    """Alignments, reads or genotypes. A `scanner` is always one that the same kind has opened."""

    name: str
    filters: tuple[str, ...]
    """The fields of `Filters` that apply to it."""

    def check(self, container: Container) -> None:
        """Raise DamagedArchiveError unless the archive's manifest has what this kind adds to it."""

    def pack(self, packing: "Packing") -> "Packed":
        """Refuse options that mean nothing for this kind, and let the format read its files into a part."""

    def open(self, container: Container, opening: Opening) -> "Scanner": ...

    def handle(self, scanner: Any) -> "Archive":
        """What users query."""

    def view_format(self, container: Container) -> str:
        """The format that `view` prints unless it is told another."""

    def export(self, scanner: Any, request: "Request") -> None: ...

    def views(self, scanner: Any, formats: Callable[[str], "Format"]) -> list["View"]:
        """The ordinary files that an archive is served as. `formats` gives a format by its name."""

    def count(self, scanner: Any, request: "Request") -> int:
        """How many rows `export` would write."""

    def traits(self, container: Container) -> Mapping[str, object]:
        """What archives must agree in to be joined, by the words that a refusal uses."""

    def join_headers(self, containers: Sequence[Container]) -> bytes: ...

    def same_losses(self, scanner: Any, options: "PackOptions") -> "PackOptions":
        """Complete the options with which an original is packed again, to be compared with a lossy archive."""

    def same_rows(self, scanner: Any, other: Any) -> bool:
        """Whether a lossy archive has the rows of another, where their order is lost and can't be made again."""


class FormatCode(Protocol):
    """A format's module."""

    def read(self, packing: "Packing") -> "Packed":
        """Pack the files as one part."""

    def write(self, scanner: Any, request: "Request") -> None: ...

    def compare(self, scanner: Any, original: "Original") -> int:
        """Raise MismatchError unless the archive holds the files. Returns how many lines are spelt differently."""


@dataclass(frozen=True)
class Format:
    """A row of the table of formats."""

    name: str
    kind: Kind
    extensions: tuple[str, ...]
    recognise: Recogniser
    code: Callable[[], FormatCode]
    """Imports its reader and writer, which would slow the start of every other command."""
    companions: tuple[str, ...] = ()
    """The extensions of its files, if it is a set of them."""
    optional: tuple[str, ...] = ()
    """The last of those, which a set may lack."""
    advice: str = ""
    """Ends the message when a companion is missing."""
    stored_as: str | None = None
    """The format whose bytes an archive of this one holds and has checksums of, if that is another."""
    compared: str | None = None
    """What `verify` compares with the originals, if that isn't all of their content."""
    is_binary: bool = False
    is_bgzf: bool = False
    """Whether it is compressed whatever its name."""
    text_files: int = 0
    """How many of its files, counted from the last, are text whose last line may lack its end."""
    needs_reference: bool = False
    """Whether `-r` may be needed to read it at all."""
    indexer: Indexer | None = None
    read_header: Callable[["Input"], bytes] | None = None
    """If an indexed file can be packed by pieces: reads what each piece must start with."""

    @property
    def exact(self) -> str:
        return self.stored_as or self.name

    def stored_files(self, container: Container) -> int:
        """How many files of the format `exact` an archive of this format holds."""
        files = len(container.origin.files)
        sound(self.stored_as or not self.companions or files == len(self.companions), "it lists too few files")
        return 1 if self.stored_as else files
