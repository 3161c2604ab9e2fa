"""Packs an indexed file by pieces on the workers of a Dask cluster, and joins the pieces.

The workers must see the input, the references and the folder of the pieces under the same paths as the caller.
"""

import os
from contextlib import ExitStack, closing
from dataclasses import replace
from typing import Any, BinaryIO, cast

from condensin.api.joining import join_archives
from condensin.api.opening import open_container
from condensin.api.packing import write_archive
from condensin.core.errors import Error, InputError, UsageError, missing_extra
from condensin.core.output import Outputs, is_stream, temporary_folder
from condensin.interchange.inputs import Input
from condensin.interchange.sam.bam import Header
from condensin.interchange.splitting import Piece, cut_points
from condensin.interchange.vcf.vcf_header import VcfHeader
from condensin.kind.options import PackOptions

PIECE_BYTES = 1 << 30
LEAST_PIECE_BYTES = 1 << 20
"""Each piece learns and stores its own models, so small ones cost size."""


def _pack_piece(path: str, header: bytes, start: int, end: int, format: str, options: PackOptions, output: str) -> str:
    for needed in (path, *options.references, os.path.dirname(output)):
        if not os.path.exists(needed):
            raise Error(
                f"a worker can't see {needed}; the workers need a file system that they share with this process"
            )
    with closing(Input(path, cast(BinaryIO, Piece(path, header, start, end)))) as source, Outputs(True) as outputs:
        write_archive(outputs.create(output), [source], format, options)
    return output


def pack_on_workers(
    file: BinaryIO, sources: list[Input], format: str, options: PackOptions, client: Any, scheduler: str | None
) -> tuple[int, list[str]]:
    try:
        import distributed
    except ImportError:
        raise missing_extra("packing on a cluster", "Dask", "dask") from None
    source = sources[0]
    if format not in ("bam", "vcf") or len(sources) > 1 or is_stream(source.path) or source.compression != "gzip":
        raise UsageError("a cluster packs one indexed BAM or BGZF VCF file")
    if options.reorder or options.quantize or "names" in options.drop:
        raise UsageError(
            "--reorder, --quantize and --drop names need all of the input at once, so they don't work on a cluster"
        )
    header = (Header if format == "bam" else VcfHeader).read(source).data
    path = os.path.abspath(source.path)
    remote = replace(options, threads=1, progress=None, references=tuple(map(os.path.abspath, options.references)))
    with ExitStack() as stack:
        try:
            client = client or stack.enter_context(distributed.Client(scheduler, set_as_default=False))
        except (OSError, ValueError) as error:
            raise Error(f"can't reach the scheduler at {scheduler}: {error}") from None
        size = source.size or 0
        slots = sum(client.nthreads().values())
        cuts = cut_points(
            path, max(size // PIECE_BYTES, min(max(2, slots), size // LEAST_PIECE_BYTES), 1), format == "vcf"
        )
        folder = stack.enter_context(temporary_folder(os.path.abspath(options.tmp_dir or os.path.dirname(file.name))))
        futures = [
            client.submit(
                _pack_piece, path, header, start, end, format, remote, os.path.join(folder, f"{number}.cnd"), pure=False
            )
            for number, (start, end) in enumerate(zip(cuts, cuts[1:], strict=False))
        ]
        stack.callback(client.cancel, futures)
        containers = []
        for done, future in enumerate(futures, 1):
            try:
                containers.append(open_container(future.result()))
            except (distributed.KilledWorker, distributed.CancelledError) as error:
                raise Error(
                    f"piece {done} of {source.name} wasn't packed, since its worker was lost: {error}"
                ) from None
            except InputError as error:
                if len(futures) == 1:
                    raise
                raise InputError(
                    f"{error} (counted in the piece that starts at byte {cuts[done - 1] >> 16:,}; "
                    "if the file is sound, make its index again)"
                ) from None
            stack.callback(containers[-1].storage.close)
            if options.progress:
                options.progress(cuts[done] >> 16, size)
        return join_archives(file, containers, options.threads, {}), []
