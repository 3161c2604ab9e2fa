"""`concat`: several archives as the parts of one. Blocks are copied as they are."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing
from functools import partial
from typing import Any, BinaryIO

from condensin.api.opening import format_of, open_checked
from condensin.core.cores import thread_count
from condensin.core.errors import InputError, UsageError
from condensin.core.output import Outputs, PathLike, Paths, path_list, seekable_output
from condensin.core.pipeline import ordered_map
from condensin.format import layout
from condensin.format.parity import add_parity, check_percent
from condensin.format.reader import BlockTable, Container, Part
from condensin.format.writer import ArchiveWriter, ClosedPart, Preface


def _traits(container: Container) -> dict[str, object]:
    format = format_of(container)
    return {
        "their kind": format.kind.name,
        "their format": format.exact,
        "what they have lost": container.origin.lossy,
        **format.kind.traits(container),
        "their number of files": format.stored_files(container),
    }


def _joined_manifest(containers: Sequence[Container]) -> dict[str, Any]:
    """The first one's keys, with any that this release doesn't know."""
    first, *others = containers
    manifest = dict(first.facts.json)
    for other in others:
        theirs = _traits(other)
        for trait, ours in _traits(first).items():
            if ours != theirs[trait]:
                difference = f"they differ in {trait} ({ours} and {theirs[trait]})"
                raise InputError(f"{first.name} and {other.name} can't be joined: {difference}")
        for name in ("profile", "quantization"):
            if other.facts.json.get(name) != first.facts.json.get(name):
                manifest[name] = "differs between parts"
    if references := [name for container in containers for name in container.origin.references or ()]:
        manifest["references"] = list(dict.fromkeys(references))
    if selection := [name for container in containers for name in container.origin.selection or ()]:
        manifest["selection"] = list(dict.fromkeys(selection))
    return manifest


def _copy_steps(part: Part, number: int) -> Iterator[Callable[[], dict[str, Any]]]:
    """Steps that test the part's blocks, and steps that give its segments under their new names."""

    def read(track: str, segment: int) -> dict[str, Any]:
        return {layout.segment_path(number, track, segment): part.segment(track, segment)}

    def test(table: BlockTable) -> dict[str, Any]:
        part.read(table)
        return {}

    yield from (partial(test, table) for table in part.all_blocks())
    yield from (partial(read, *segment) for segment in part.segments())


def _copy_part(writer: ArchiveWriter, part: Part, threads: int) -> None:
    steps = _copy_steps(part, writer.start_part())
    last: dict[str, Any] = {}
    with part.container.naming_damage, closing(ordered_map(lambda step: step(), steps, threads)) as results:
        for datasets in results:
            last |= datasets
            if sum(map(len, last.values())) >= layout.SEGMENT_BYTES:
                writer.store(last)
                last = {}
        pages = (page[layout.PAGE_FIELDS.index("size")] for own in part.layout.groups.values() for page in own)
        models = (int(page["size"].max()) for page in part.group(layout.SHARED).all_pages())
        largest = max([0, *pages, *models])
    writer.add_part(ClosedPart(part.facts.text, part.summary, last, largest, bool(part.layout.segments)))


def join_archives(file: BinaryIO, containers: Sequence[Container], threads: int, keeps_names: bool) -> int:
    """Write the parts of all containers as one archive, and return its number of rows.

    `keeps_names` says that the result stands for the first one's original files.
    """
    kind = format_of(containers[0]).kind
    manifest = _joined_manifest(containers)
    if not keeps_names:
        manifest["files"] = [None] * len(containers[0].origin.files)
    with containers[0].naming_damage:
        header = kind.join_headers(containers)
    version = max(container.root.version for container in containers)  # a part may hold what this release passes over
    features = {feature for container in containers for feature in container.root.features}
    with ArchiveWriter(file, kind.name, version) as writer:
        writer.preface = Preface(header, manifest | {"files": [None] * len(manifest["files"])}, features)
        for container in containers:
            for part in container.parts():
                _copy_part(writer, part, threads)
        writer.finish(header, manifest, features)
    return writer.rows


def concat(
    archives: Paths,
    output: PathLike,
    *,
    parity: float = 0,
    threads: int | None = None,
    force: bool = False,
    storage_options: dict[str, Any] | None = None,
) -> int:
    """Join archives of one kind, in the order given, and return the number of rows.

    The header is the first one's, with any lines that later ones add. Contigs and samples must agree.
    `parity` adds so many percent of it, for `repair`.
    """
    paths = path_list(archives)
    if not paths:
        raise UsageError("give at least one archive")
    check_percent(parity)
    with ExitStack() as stack:
        opened = {
            path: stack.enter_context(closing(open_checked(path, storage_options))) for path in dict.fromkeys(paths)
        }
        containers = [opened[path] for path in paths]
        with Outputs(force, paths) as outputs, seekable_output(outputs, path_list(output)[0], None) as file:
            rows = join_archives(file, containers, thread_count(threads), keeps_names=len(paths) == 1)
            add_parity(file, parity, thread_count(threads))
    return rows
