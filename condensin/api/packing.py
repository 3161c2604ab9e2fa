"""`pack`: files in, an archive out."""

import contextlib
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, BinaryIO

from condensin.api.opening import kind_module
from condensin.core.errors import UsageError
from condensin.core.output import STANDARD_STREAM, Outputs, PathLike, Paths, is_stream, path_list, seekable_output
from condensin.core.pipeline import thread_count
from condensin.format.writer import ArchiveWriter
from condensin.interchange.companions import with_companions
from condensin.interchange.formats import KINDS, PROBE, checked_format, detect_format
from condensin.interchange.inputs import Input, refuse_wide_text
from condensin.kind.options import PackOptions, Progress, parse_codecs, parse_size, word_list


@dataclass(frozen=True)
class PackReport:
    """What `pack` did."""

    path: str
    kind: str
    records: int
    bytes: int
    input_bytes: int
    notes: tuple[str, ...]
    """What the user should know, such as the error that quantizing brought."""


@contextlib.contextmanager
def open_inputs(paths: Sequence[str], format: str | None) -> Iterator[tuple[list[Input], str]]:
    """The files, with any companions that their format has, and that format."""
    if not paths:
        raise UsageError("give at least one input")
    if paths.count(STANDARD_STREAM) > 1:
        raise UsageError("standard input can be read only once")
    with contextlib.ExitStack() as stack:

        def enter(path: str) -> Input:
            source = stack.enter_context(contextlib.closing(Input(path)))
            refuse_wide_text(source)
            return source

        sources = [enter(path) for path in paths]
        formats = [checked_format(format) if format else detect_format(s.peek(PROBE), s.path, s.name) for s in sources]
        if len(set(formats)) > 1:
            raise UsageError(f"the inputs have different formats: {' and '.join(formats)}")
        yield with_companions(sources, formats[0], format is not None, enter)


def write_archive(file: BinaryIO, sources: list[Input], format: str, options: PackOptions) -> tuple[int, list[str]]:
    """Returns the number of rows, and the notes for the user."""
    with ArchiveWriter(file, KINDS[format]) as writer:
        part = writer.new_part()
        packed = kind_module(KINDS[format], "packer").pack(sources, format, options, part)
        if writer.rows:
            options.check_codecs(part.usage.codecs)
        names = [None if is_stream(source.path) else os.path.basename(source.path) for source in sources]
        facts: dict[str, Any] = {
            "format": format,
            "files": names,
            "profile": options.profile,
            "lossy": options.losses(),
        }
        if not options.embed:
            facts["references"] = [os.path.basename(path) for path in options.references]
        writer.finish(packed.header, facts | packed.facts)
    return writer.rows, packed.notes


def pack(
    inputs: Paths,
    output: PathLike | None = None,
    *,
    reference: Paths | None = None,
    embed: bool = True,
    profile: str = "default",
    threads: int | None = None,
    force: bool = False,
    reorder: bool = False,
    drop: str | Sequence[str] | None = None,
    quantize: str | None = None,
    phred: int | None = None,
    bases: str = "auto",
    head_length: int = 16,
    codec: Mapping[str, str] | Sequence[str] | str | None = None,
    index_names: bool = False,
    verify: bool = False,
    input_format: str | None = None,
    interleaved: bool = False,
    memory: int | str = "4G",
    tmp_dir: PathLike | None = None,
    client: Any = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> PackReport:
    """Pack a file, a FASTQ pair or a PLINK file set into an archive. Each keyword is the flag of that name.

    `output` defaults to the first input's name and ".cnd". `client` is a `dask.distributed.Client`, whose workers then
    pack an indexed BAM or VCF by pieces. `progress(done, total)` is told of the input's bytes as they are read.

    >>> condensin.pack("sample.bam", "sample.cnd", reference="genome.fa")  # doctest: +SKIP
    """
    paths = path_list(inputs)
    references = tuple(path_list(reference))
    options = PackOptions(
        references=references,
        embed=embed,
        profile=profile,
        threads=thread_count(threads),
        reorder=reorder,
        drop=word_list(drop),
        quantize=quantize,
        phred=phred,
        bases=bases,
        head_length=head_length,
        codecs=parse_codecs(codec),
        index_names=index_names,
        interleaved=interleaved,
        memory=parse_size(memory),
        tmp_dir=None if tmp_dir is None else os.fspath(tmp_dir),
        progress=progress,
    )
    if output is None and (not paths or is_stream(paths[0])):
        raise UsageError("a piped input needs a name for the archive; give it with -o")
    path = f"{paths[0]}.cnd" if output is None else os.fspath(output)
    with open_inputs(paths, input_format) as (sources, format):
        protected = [*(source.path for source in sources), *references]
        with Outputs(force, protected) as outputs, seekable_output(outputs, path, options.tmp_dir) as file:
            if client is not None or scheduler is not None:
                from condensin.api.distributed import pack_on_workers

                rows, notes = pack_on_workers(file, sources, format, options, client, scheduler)
            else:
                rows, notes = write_archive(file, sources, format, options)
            size = os.fstat(file.fileno()).st_size
            if verify:
                from condensin.api.verifying import verify as verify_archive

                verify_archive(file.name, reference=None if embed else references, threads=threads)
        read = sum(source.size or source.position for source in sources)
    return PackReport(path, KINDS[format], rows, size, read, tuple(notes))
