"""`concat`: several archives as the parts of one. Blocks are copied as they are."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing
from functools import partial
from typing import Any, BinaryIO

from condensin.api.opening import kind_module, open_container
from condensin.core.errors import InputError, UsageError
from condensin.core.output import Outputs, PathLike, Paths, path_list, seekable_output
from condensin.core.pipeline import ordered_map, thread_count
from condensin.format import layout
from condensin.format.reader import Container, Part
from condensin.format.writer import ArchiveWriter

MUST_AGREE = {
    "lossy": "what they have lost",
    "paired": "being paired",
    "qualities": "having qualities",
    "samples": "their number of samples",
}
FAMILIES = {"sam": "bam", "cram": "bam", "bcf": "vcf"}
"""Formats that are stored as another."""


def _joined_facts(containers: Sequence[Container]) -> dict[str, Any]:
    first = containers[0]
    facts = {name: value for name, value in first.facts.items() if name not in ("parts", "header_crc")}
    for other in containers[1:]:
        formats = [FAMILIES.get(each.facts["format"], each.facts["format"]) for each in (first, other)]
        traits = {"their kind": (first.kind, other.kind), "their format": formats}
        traits |= {trait: (first.facts.get(name), other.facts.get(name)) for name, trait in MUST_AGREE.items()}
        traits["their number of files"] = (len(first.facts["files"]), len(other.facts["files"]))
        for trait, (ours, theirs) in traits.items():
            if ours != theirs:
                raise InputError(
                    f"{first.name} and {other.name} can't be joined: they differ in {trait} ({ours} and {theirs})"
                )
        if references := other.facts.get("references"):
            facts["references"] = list(dict.fromkeys([*facts.get("references", []), *references]))
        for name in ("profile", "quantization"):
            if other.facts.get(name) != first.facts.get(name):
                facts[name] = "differs between parts"
    return facts


def _copy_steps(part: Part, number: int) -> Iterator[Callable[[], dict[str, Any]]]:
    """Steps that test the part's blocks, and steps that give its segments under their new names."""

    def read(track: str, segment: int) -> dict[str, Any]:
        with part.container.untrusted:
            return {layout.segment_path(number, track, segment): part.segment(track, segment)}

    def test(table: Any) -> dict[str, Any]:
        with part.container.untrusted:
            part.read(table)
        return {}

    yield from (partial(test, table) for table in part.all_blocks())
    yield from (partial(read, *segment) for segment in part.segments())


def join_archives(file: BinaryIO, containers: Sequence[Container], threads: int, overrides: dict[str, Any]) -> int:
    """Write the parts of all containers as one archive, and return its number of rows."""
    with containers[0].untrusted:
        facts = _joined_facts(containers)
        header = kind_module(containers[0].kind, "joining").join_headers(containers)
    version = max(container.version for container in containers)  # a part may hold what this release passes over
    with ArchiveWriter(file, containers[0].kind, version) as writer:
        for part in (part for container in containers for part in container.parts()):
            with part.container.untrusted:
                steps = _copy_steps(part, writer.new_part().number)
                last: dict[str, Any] = {}
                with closing(ordered_map(lambda step: step(), steps, threads)) as results:
                    for datasets in results:
                        whole = {path: data for path, data in datasets.items() if len(data) == layout.SEGMENT_BYTES}
                        writer.store(whole)
                        last |= {path: data for path, data in datasets.items() if path not in whole}
            writer.add_part(bytes(part.manifest), part.summary, last)
        writer.finish(header, facts | overrides)
    return writer.rows


def concat(
    archives: Paths,
    output: PathLike,
    *,
    threads: int | None = None,
    force: bool = False,
    storage_options: dict[str, Any] | None = None,
) -> int:
    """Join archives of one kind, in the order given, and return the number of rows.

    The header is the first one's, with any lines that later ones add. Contigs and samples must agree.
    """
    paths = path_list(archives)
    if not paths:
        raise UsageError("give at least one archive")
    with ExitStack() as stack:
        opened: dict[str, Container] = {}
        for path in dict.fromkeys(paths):
            opened[path] = open_container(path, storage_options)
            stack.callback(opened[path].storage.close)
        containers = [opened[path] for path in paths]
        # The result is not any one original, so it has none of their names.
        with containers[0].untrusted:
            names = {"files": [None] * len(containers[0].facts["files"])} if len(paths) > 1 else {}
        with Outputs(force, paths) as outputs, seekable_output(outputs, path_list(output)[0], None) as file:
            return join_archives(file, containers, thread_count(threads), names)
