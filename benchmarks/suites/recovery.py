"""What survives damage, what that costs, parity, and the originals' very bytes."""

import contextlib
import os
import random
import shutil
from collections.abc import Callable
from functools import partial
from pathlib import Path
from unittest import mock

import condensin
from benchmarks import jobs
from benchmarks.bench import Bench
from benchmarks.jobs import WGS, Job
from benchmarks.measuring import THREADS, best
from benchmarks.results import BYTES, COUNT, SECONDS, SHARE, SPEED, Report, at_least, at_most, within
from benchmarks.suites.everyday import ALIGNMENTS, CALL_SETS
from benchmarks.suites.fields import JOINT
from condensin.api.opening import open_checked
from condensin.format import parity
from condensin.format.hdf5 import stated_size
from condensin.format.storage import LocalStorage
from condensin.format.table import find_table
from condensin.format.writer import ArchiveWriter
from condensin.kind.facts import OriginalFacts

TITLE = "Recovery"
Harm = Callable[[bytes, str], bytes]
"""Takes an archive's bytes and its path."""
PERCENT = 2
BURSTS = 8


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


def _plain_pack(bench: Bench, job: Job) -> tuple[int, float]:
    """The size and time without checkpoints, guard, table and the record of the original."""
    inputs = [bench.path(name) for name in job.inputs]
    with (
        jobs.throwaway(bench, ".cnd") as (output,),
        mock.patch.object(ArchiveWriter, "is_checkpoint_due", return_value=False),
        mock.patch("condensin.interchange.inputs.Fingerprint", return_value=None),
        mock.patch("condensin.api.writing.record_originals", return_value=OriginalFacts()),
    ):
        time = best(lambda: condensin.pack(inputs, output, **job.keywords(bench)))
        with contextlib.closing(LocalStorage(output)) as storage:
            return stated_size(storage), time


def costs(bench: Bench, report: Report) -> None:
    report.table("Cost", "Of checkpoints, the guard, the table of offsets and the record of the original together.")
    for job in (WGS.clocked(), JOINT.clocked(), jobs.ARRAY.clocked()):
        with_all = jobs.pack(bench, job)
        size, time = _plain_pack(bench, job)
        report.compare(job.name, BYTES, partial(with_all.get, "bytes"), "without", partial(int, size), at_most(1.005))
        ours = partial(with_all.get, "seconds")
        report.compare("its `pack`", SECONDS, ours, "without", partial(float, time), at_most(1.05))
    tiny = Job((str(Path(condensin.__file__).parents[1] / "spec/vectors/tiny.fq"),))
    added = jobs.pack(bench, tiny)["bytes"] - _plain_pack(bench, tiny)[0]
    report.alone("bytes added to an archive of two reads", BYTES, partial(int, added), within(1000, BYTES))


def failed_repairs(bench: Bench, path: str) -> int:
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
    return failures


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
        failures = partial(failed_repairs, bench, jobs.archive(bench, guarded))
        report.alone("its bursts that weren't repaired", COUNT, failures, within(0, COUNT))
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


def run(bench: Bench, report: Report) -> None:
    report.table("Rows that `--salvage` gives")
    for job in (WGS.clocked(), JOINT.clocked()):
        for what, (harm, share) in HARMS.items():
            ours = partial(salvaged_share, bench, job, harm)
            report.alone(f"{job.name}, {what}", SHARE, ours, at_least(share, SHARE))
    costs(bench, report)
    parities(bench, report)
    names = [f"{stem}.vcf.gz" for stem in CALL_SETS.split()] + [f"{stem}.bam" for stem in ALIGNMENTS.split()]
    files = jobs.present(bench, [*(Job((name,)) for name in names), *jobs.SMALL_BAMS])
    report.table("`--same-bytes`")
    ours = partial(same_bytes_share, bench, files)
    report.alone(f"of {len(files)} real BGZF files, those that come back", SHARE, ours, at_least(1, SHARE))
