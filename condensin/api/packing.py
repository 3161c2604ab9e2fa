"""`pack`: files in, an archive out."""

import contextlib
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from condensin.api.distributed import Cluster, pack_on_workers
from condensin.api.opening import reference_files
from condensin.api.repacking import is_archive, open_archive
from condensin.api.verifying import verify as verify_archive
from condensin.api.writing import open_inputs, write_archive
from condensin.core.cores import thread_count
from condensin.core.errors import InputError, UsageError, warn
from condensin.core.output import Outputs, PathLike, Paths, is_stream, path_list, seekable_output
from condensin.format.parity import add_parity, check_percent
from condensin.interchange.indexes import indexes_beside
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
    parity: float = 0,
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

    An archive is an input too: it is packed anew, in today's layout, and keeps its files' names and its losses.

    `output` defaults to the first input's name and ".cnd". `client` is a `dask.distributed.Client`, whose workers then
    pack an indexed BAM or VCF by pieces. `progress(done, total)` is told of the input's bytes as they are read.

    >>> condensin.pack("sample.bam", "sample.cnd", reference="genome.fa")  # doctest: +SKIP
    """
    check_percent(parity)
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
    on_cluster = client is not None or scheduler is not None
    is_repacking = len(paths) == 1 and is_archive(paths[0])
    if is_repacking and output is None:
        raise InputError(f"{paths[0]} is an archive already; to pack it anew, give -o")
    if is_repacking and (on_cluster or input_format):
        raise UsageError(f"{paths[0]} is an archive, so --input-format and --scheduler don't apply")
    with contextlib.ExitStack() as stack:
        if is_repacking:
            opened, options = stack.enter_context(open_archive(paths[0], options))
        else:
            opened = stack.enter_context(open_inputs(paths, input_format))
        protected = [*paths, *(source.path for source in opened.sources), *reference_files(references)]
        if on_cluster:
            protected += indexes_beside(paths[0])
        with Outputs(force, protected) as outputs, seekable_output(outputs, path, options.tmp_dir) as file:
            if on_cluster:
                written = pack_on_workers(file, opened, options, Cluster(client, scheduler))
            else:
                written = write_archive(file, opened, options)
            add_parity(file, parity, options.threads)
            size = os.fstat(file.fileno()).st_size
            if verify:
                verify_archive(file.name, reference=None if embed else references, threads=threads)
            opened.check_unchanged()
        read = sum(source.size or source.position for source in opened.sources)
    if is_repacking:
        read = os.path.getsize(paths[0])
    for name in filter(word_list(drop).__contains__, written.absent):
        warn(f"--drop {name} had no effect: {opened.sources[0].name} has no such thing")
    return PackReport(path, opened.format.kind.name, written.rows, size, read, tuple(written.notes))
