"""Files to an archive: the steps that `pack`, its workers on a cluster and `verify` share."""

import contextlib
import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import BinaryIO, NamedTuple

from condensin.api.formats import detect_format, format_named
from condensin.api.originals import copy_originals, record_originals
from condensin.core.errors import UsageError
from condensin.core.output import STANDARD_STREAM, is_stream
from condensin.core.records import merged_json
from condensin.format.manifests import Origin
from condensin.format.part_writer import PartWriter
from condensin.format.reader import Container
from condensin.format.writer import ArchiveWriter, Preface
from condensin.interchange.companions import with_companions
from condensin.interchange.inputs import Input, refuse_wrapped
from condensin.kind.facts import OriginalFacts, QuantizationFacts
from condensin.kind.options import PackOptions
from condensin.kind.packing import Packed, Packing
from condensin.kind.protocol import Format


class Inputs(NamedTuple):
    sources: list[Input]
    format: Format
    archive: Container | None = None
    """The archive that they are decoded from, if any."""
    selection: list[str] | None = None
    """What chose them, if they are only some of that archive."""

    def check_unchanged(self) -> None:
        for source in self.sources:
            source.check_unchanged()


class Written(NamedTuple):
    rows: int
    notes: list[str]
    absent: list[str]
    """What was to be dropped, and isn't there."""


@contextlib.contextmanager
def open_inputs(paths: Sequence[str], stated: str | None, otherwise: Format | None = None) -> Iterator[Inputs]:
    """The files, with any companions that their format has. They are `otherwise` if nothing tells their format."""
    if not paths:
        raise UsageError("give at least one input")
    if paths.count(STANDARD_STREAM) > 1:
        raise UsageError("standard input can be read only once")
    with contextlib.ExitStack() as stack:

        def enter(path: str) -> Input:
            source = stack.enter_context(contextlib.closing(Input(path)))
            refuse_wrapped(source)
            return source

        sources = [enter(path) for path in paths]
        format, *others = (format_named(stated) if stated else detect_format(source, otherwise) for source in sources)
        if any(other is not format for other in others):
            names = " and ".join(each.name for each in (format, *others))
            raise UsageError(f"the inputs have different formats: {names}")
        if format.companions:
            sources = with_companions(sources, format.companions, format.optional, enter, format.advice)
        yield Inputs(sources, format)


def _origin(inputs: Inputs, options: PackOptions) -> Origin:
    sources, format, archive, selection = inputs
    origin = Origin(
        format=format.name,
        files=[None if is_stream(source.path) else os.path.basename(source.path) for source in sources],
        lossy=options.losses(),
        profile=options.profile,
        references=None if options.embed else [os.path.basename(path) for path in options.references],
    )
    if archive:
        old = archive.origin
        origin = replace(
            origin, format=old.format, files=old.files, lossy=list(dict.fromkeys(old.lossy + origin.lossy))
        )
        if chosen := list(dict.fromkeys([*(old.selection or ()), *(selection or ())])):
            origin = replace(origin, selection=chosen, files=[None] * len(old.files))
    return origin


def _originals(inputs: Inputs, origin: Origin, part: PartWriter) -> OriginalFacts:
    """What is known of the files as they were compressed. An archive that is packed anew passes its record on."""
    if origin.lossy or origin.selection:
        return OriginalFacts()
    if inputs.archive:
        return copy_originals(inputs.archive, part)
    return record_originals(inputs.sources, part)


def write_archive(file: BinaryIO, inputs: Inputs, options: PackOptions) -> Written:
    sources, format, archive, _ = inputs
    origin = _origin(inputs, options)
    with ArchiveWriter(file, format.kind.name) as writer:

        def foretell(packed: Packed) -> None:
            """What is salvaged by this is a part of the files at best, so it doesn't have their names."""
            files: list[str | None] = [None] * (1 if format_named(origin.format).stored_as else len(origin.files))
            facts = merged_json(replace(origin, format=format.exact, files=files), *packed.facts)
            writer.preface = Preface(packed.header, facts, packed.features)

        part = PartWriter(writer)
        packed = format.kind.pack(Packing(sources, format, options, part, foretell))
        part.close(_originals(inputs, origin, part))
        if writer.rows:
            options.check_codecs(part.usage.codecs)
        facts = list(packed.facts)
        if archive and archive.facts(QuantizationFacts).quantization:
            facts.append(archive.facts(QuantizationFacts))
        writer.finish(packed.header, merged_json(origin, *facts), packed.features)
    return Written(writer.rows, packed.notes, packed.absent)
