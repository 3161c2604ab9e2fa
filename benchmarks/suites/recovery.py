"""What survives damage, what that costs, parity, and the originals' very bytes."""

import contextlib
import os
import random
import shutil
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from unittest import mock

import condensin
import spec.reader
from benchmarks import jobs
from benchmarks.bench import Bench
from benchmarks.jobs import WGS, Job
from benchmarks.measuring import THREADS, best, seconds
from benchmarks.results import BYTES, SECONDS, SHARE, SPEED, Report, at_least, at_most, within
from benchmarks.suites.everyday import ALIGNMENTS, CALL_SETS
from benchmarks.suites.fields import JOINT
from condensin.api.opening import open_checked
from condensin.format import parity
from condensin.format.hdf5 import stated_size
from condensin.format.storage import LocalStorage
from condensin.format.table import find_table
from condensin.format.writer import ArchiveWriter
from condensin.interchange.compression.bgzf import HEADER_SIZE, TRAILER_SIZE
from condensin.interchange.compression.deflaters import RAW, deflaters
from condensin.interchange.inputs import Input
from condensin.kind.facts import OriginalFacts

TITLE = "Recovery"
SAMPLED_BLOCKS = 8
Harm = Callable[[bytes, str], bytes]
"""Takes an archive's bytes and its path."""
PERCENT = 2
BURSTS = 8
ROUNDS = 4


def _zeroed(data: bytes, start: int, size: int) -> bytes:
    return data[:start] + bytes(size) + data[start + size :]


def _largest_model(data: bytes, path: str) -> bytes:
    part = open_checked(path).part(0)
    models = part.group("shared").page(0)
    largest = models["size"].argmax()
    return _zeroed(data, *part.pieces("shared", models["at"][largest], models["size"][largest])[0])


def _largest_page(data: bytes, path: str) -> bytes:
    part = open_checked(path).part(0)
    size, at = max((page[4], page[3]) for pages in part.layout.groups.values() for page in pages)
    return _zeroed(data, *part.pieces("index", at, size)[0])


HARMS: dict[str, tuple[Harm, float]] = {
    "cut at 80%": (lambda data, path: data[: len(data) * 4 // 5], 0.70),
    "first 4 kB zeroed": (lambda data, path: _zeroed(data, 0, 4096), 0.95),
    "last 4 kB zeroed": (lambda data, path: _zeroed(data, len(data) - 4096, 4096), 0.95),
    "largest model zeroed": (_largest_model, 0.95),
    "largest index page zeroed": (_largest_page, 0.95),
}


def salvaged_share(bench: Bench, job: Job, harm: Harm) -> float:
    path = jobs.archive(bench, job)
    rows = condensin.info(path)["records"]
    with jobs.throwaway(bench, ".cnd") as (damaged,):
        Path(damaged).write_bytes(harm(Path(path).read_bytes(), path))
        losses = condensin.unpack(damaged, os.devnull, salvage=True, threads=THREADS)
    return 1 - sum(len(loss.rows) or rows - loss.rows.start for loss in losses) / rows


@contextlib.contextmanager
def _without_recovery() -> Iterator[None]:
    """Leaves out the checkpoints and the record of the original. The guard and the table follow the HDF5 file."""
    with (
        mock.patch.object(ArchiveWriter, "is_checkpoint_due", return_value=False),
        mock.patch("condensin.interchange.inputs.Fingerprint", return_value=None),
        mock.patch("condensin.api.writing.record_originals", return_value=OriginalFacts()),
    ):
        yield


def _costs(bench: Bench, job: Job, rounds: int) -> dict[str, tuple[float, float]]:
    """For each unit, the figure with and without. The two take turns, and each gives its best time."""
    inputs = [bench.path(name) for name in job.inputs]
    times = []
    with jobs.throwaway(bench, ".cnd", 2) as (whole, plain):
        for _ in range(rounds):
            with_all = seconds(lambda: condensin.pack(inputs, whole, **job.keywords(bench)))
            with _without_recovery():
                times.append((with_all, seconds(lambda: condensin.pack(inputs, plain, **job.keywords(bench)))))
        with contextlib.closing(LocalStorage(plain)) as storage:
            sizes = os.path.getsize(whole), stated_size(storage)
    return {BYTES: sizes, SECONDS: (min(own for own, _ in times), min(other for _, other in times))}


def costs(bench: Bench, report: Report) -> None:
    report.table("Cost", "Of checkpoints, the guard, the table of offsets and the record of the original together.")
    for job in (WGS, JOINT, jobs.ARRAY):
        found = _costs(bench, job, ROUNDS)
        for what, unit, most in ((job.name, BYTES, 1.005), ("its `pack`", SECONDS, 1.05)):
            ours, theirs = (partial(float, figure) for figure in found[unit])
            report.compare(what, unit, ours, "without", theirs, at_most(most))
    tiny = Job((str(Path(spec.reader.__file__).parents[1] / "vectors" / "tiny.fq"),))
    whole, plain = _costs(bench, tiny, 1)[BYTES]
    report.alone("bytes added to an archive of two reads", BYTES, lambda: whole - plain, within(1000, BYTES))


def repaired_share(bench: Bench, path: str) -> float:
    data = Path(path).read_bytes()
    size = len(data) // 200
    rng = random.Random(0)
    failures = 0
    with jobs.throwaway(bench, ".cnd", 2) as (damaged, whole):
        for start in (0, len(data) - size, *rng.sample(range(len(data) - size), BURSTS - 2)):
            Path(damaged).write_bytes(data[:start] + rng.randbytes(size) + data[start + size :])
            try:
                condensin.repair(damaged, whole, force=True, threads=THREADS)
                failures += Path(whole).read_bytes() != data
            except condensin.ArchiveError:
                failures += 1
    return 1 - failures / BURSTS


def writing_speed(bench: Bench) -> float:
    source = jobs.archive(bench, WGS)
    with jobs.throwaway(bench, ".cnd") as (path,), open(shutil.copy(source, path), "r+b") as file:

        def write() -> None:
            file.truncate(os.path.getsize(source))
            parity.add_parity(file, PERCENT, 1)

        return os.path.getsize(source) / best(write)


def checking_speed(path: str) -> float:
    with contextlib.closing(LocalStorage(path)) as storage:
        found = parity.find_parity(storage, find_table(storage)[1])
        return storage.size / best(lambda: parity.survey(storage, found, 1))


def parities(bench: Bench, report: Report) -> None:
    report.table(f"`--parity {PERCENT}`", f"Each of {BURSTS} bursts takes 0.5% of the file; two are at its ends.")
    for job in (jobs.SMALL_BAMS[0], WGS):
        guarded = job.sized(parity=PERCENT)
        plain = jobs.size(bench, job.sized())
        report.compare(job.name, BYTES, jobs.size(bench, guarded), "without", plain, at_most(1.025))
        repaired = partial(repaired_share, bench, jobs.archive(bench, guarded))
        report.alone("its bursts that are repaired", SHARE, repaired, at_least(1, SHARE))
    report.alone("written, on one core", SPEED, partial(writing_speed, bench), at_least(5e8, SPEED))
    checked = partial(checking_speed, jobs.archive(bench, WGS.sized(parity=PERCENT)))
    report.alone("checked, on one core", SPEED, checked, at_least(5e8, SPEED))


def same_bytes_share(bench: Bench, files: list[Job]) -> float:
    same = 0
    for job in files:
        try:
            condensin.verify(jobs.archive(bench, job), same_bytes=True, threads=THREADS)
            same += 1
        except condensin.ArchiveError as error:
            print(f"{job.name}: {error}")
    return same / len(files)


def is_bgzf(bench: Bench, job: Job) -> bool:
    with contextlib.closing(Input(bench.path(job.name))) as source:
        return source.is_bgzf


def is_by_a_known_library(bench: Bench, job: Job) -> bool:
    """Whether an installed library makes the largest of a file's first blocks, at any level."""
    streams = []
    with open(bench.path(job.name), "rb") as file:
        while len(streams) < SAMPLED_BLOCKS and (header := file.read(HEADER_SIZE)):
            streams.append(file.read(int.from_bytes(header[-2:], "little") + 1 - HEADER_SIZE)[:-TRAILER_SIZE])
    stream = max(streams, key=len)
    content = zlib.decompress(stream, RAW)
    return any(deflater.compress(content) == stream for deflater in deflaters().values())


def run(bench: Bench, report: Report) -> None:
    report.table("Rows that `--salvage` gives")
    for job in (WGS, JOINT):
        for what, (harm, share) in HARMS.items():
            ours = partial(salvaged_share, bench, job, harm)
            report.alone(f"{job.name}, {what}", SHARE, ours, at_least(share, SHARE))
    costs(bench, report)
    parities(bench, report)
    names = [f"{stem}.vcf.gz" for stem in CALL_SETS.split()] + [f"{stem}.bam" for stem in ALIGNMENTS.split()]
    present = jobs.present(bench, [*(Job((name,)) for name in names), *jobs.SMALL_BAMS])
    files = [job for job in present if is_bgzf(bench, job)]
    report.table(
        "`--same-bytes`",
        f"A library is known if an installed one makes the largest of a file's first {SAMPLED_BLOCKS} blocks. "
        "Another release of that library may still have made the file, and differ in a few blocks.",
    )
    known = [job for job in files if is_by_a_known_library(bench, job)]
    ours = partial(same_bytes_share, bench)
    report.alone(f"of {len(files)} real BGZF files, those that come back", SHARE, partial(ours, files))
    report.alone(f"of the {len(known)} by a known library", SHARE, partial(ours, known), at_least(1, SHARE))
