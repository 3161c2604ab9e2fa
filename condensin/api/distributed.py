"""Packs an indexed file by pieces on the workers of a Dask cluster, and joins the pieces.

The workers must see the input, the references and the folder of the pieces under the same paths as the caller.
"""

import os
from contextlib import ExitStack, closing
from dataclasses import replace
from typing import Any, BinaryIO, NamedTuple, cast

from condensin.api.formats import format_named
from condensin.api.joining import join_archives
from condensin.api.opening import open_checked
from condensin.api.writing import Inputs, Written, write_archive
from condensin.core.errors import Error, InputError, UsageError, missing_extra
from condensin.core.output import Outputs, is_stream, temporary_folder
from condensin.interchange.inputs import Input
from condensin.interchange.splitting import Piece, cut_points
from condensin.kind.options import PackOptions

PIECE_BYTES = 1 << 30
LEAST_PIECE_BYTES = 1 << 20
"""Each piece learns and stores its own models, so small ones cost size."""


class Cluster(NamedTuple):
    """A `dask.distributed.Client`, or the address to make one for."""

    client: Any
    scheduler: str | None


class _Task(NamedTuple):
    path: str
    format: str
    header: bytes
    start: int
    end: int
    """Virtual offsets."""
    output: str


def _pack_piece(task: _Task, options: PackOptions) -> Written:
    for needed in (task.path, *options.references, os.path.dirname(task.output)):
        if not os.path.exists(needed):
            raise Error(
                f"a worker can't see {needed}; the workers need a file system that they share with this process"
            )
    piece = cast(BinaryIO, Piece(task.path, task.header, task.start, task.end))
    with closing(Input(task.path, piece)) as source, Outputs(True) as outputs:
        return write_archive(outputs.create(task.output), Inputs([source], format_named(task.format)), options)


def _where(task: _Task) -> str:
    return f"counted in the piece that starts at byte {task.start >> 16:,}"


def _wait_for(future: Any, task: _Task, is_alone: bool) -> Written:
    import distributed

    try:
        written: Written = future.result()
    except (distributed.KilledWorker, distributed.CancelledError) as error:
        raise Error(f"a piece of {task.path} wasn't packed, since its worker was lost: {error}") from None
    except InputError as error:
        if is_alone:
            raise
        raise InputError(f"{error} ({_where(task)}; if the file is sound, make its index again)") from None
    return written if is_alone else written._replace(notes=[f"{note} ({_where(task)})" for note in written.notes])


def pack_on_workers(file: BinaryIO, inputs: Inputs, options: PackOptions, cluster: Cluster) -> Written:
    try:
        import distributed
    except ImportError:
        raise missing_extra("packing on a cluster", "Dask", "dask") from None
    (source, *others), format, *_ = inputs
    if format.read_header is None or others or is_stream(source.path) or source.compression != "gzip":
        raise UsageError("a cluster packs one indexed BAM or BGZF VCF file")
    if options.reorder or options.quantize or "names" in options.drop:
        raise UsageError(
            "--reorder, --quantize and --drop names need all of the input at once, so they don't work on a cluster"
        )
    header = format.read_header(source)
    path = os.path.abspath(source.path)
    size = source.size or 0
    remote = replace(options, threads=1, progress=None, references=tuple(map(os.path.abspath, options.references)))
    with ExitStack() as stack:
        try:
            client = cluster.client or stack.enter_context(distributed.Client(cluster.scheduler, set_as_default=False))
        except (OSError, ValueError) as error:
            raise Error(f"can't reach the scheduler at {cluster.scheduler}: {error}") from None
        slots = sum(client.nthreads().values())
        count = max(size // PIECE_BYTES, min(max(2, slots), size // LEAST_PIECE_BYTES), 1)
        cuts = cut_points(path, count, not format.is_binary)
        folder = stack.enter_context(temporary_folder(os.path.abspath(options.tmp_dir or os.path.dirname(file.name))))
        tasks = [
            _Task(path, format.name, header, start, end, os.path.join(folder, f"{start}.cnd"))
            for start, end in zip(cuts, cuts[1:], strict=False)
        ]
        futures = [client.submit(_pack_piece, task, remote, pure=False) for task in tasks]
        stack.callback(client.cancel, futures)
        pieces = []
        for future, task in zip(futures, tasks, strict=True):
            pieces.append(_wait_for(future, task, len(tasks) == 1))
            if options.progress:
                options.progress(task.end >> 16, size)
        containers = [stack.enter_context(closing(open_checked(task.output))) for task in tasks]
        rows = join_archives(file, containers, options.threads, keeps_names=True)
    absent = [name for name in options.drop if all(name in piece.absent for piece in pieces)]
    return Written(rows, [note for piece in pieces for note in piece.notes], absent)
