"""Partitions, scans on two cores, HTTP, and archives of many blocks."""

import os
import tracemalloc
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np

import condensin
from benchmarks import cram, jobs
from benchmarks.bench import Bench, once_per_code
from benchmarks.jobs import COHORT, WGS, Job
from benchmarks.measuring import SPAWN, THREADS, best, bytes_read, command, exhaust, seconds
from benchmarks.results import BYTES, COUNT, MEMORY, SECONDS, Report, at_most, faster, within
from benchmarks.server import serving

TITLE = "Parallel and remote use"
STEP = 4096
"""Variants that a scan loads at a time."""
COPIES = 100
WARM_UP_SHARE = (0, 50)
SCANS = {"whole": ((0, 1), 1), "tenth": ((4, 10), 1), "threads": ((0, 1), 2)}
"""The share, and the number of threads."""


def scan(path: str, share: tuple[int, int], threads: int = 1) -> None:
    """One job's work: open the archive, then load all dosages or all standard columns of a share."""
    with condensin.open(path, threads=threads) as archive:
        part: Any = archive.partition(*share)
        if part.kind != "genotypes":
            exhaust(part.batches())
            return
        out = np.empty((STEP, len(part.samples)), np.int8)
        for start in range(0, len(part), STEP):
            stop = min(start + STEP, len(part))
            part.dosages(rows=slice(start, stop), out=out[: stop - start])


@once_per_code
def scan_cost(bench: Bench, job: Job, name: str) -> dict[str, float]:
    path, counts = jobs.archive(bench, job), []
    scan(path, WARM_UP_SHARE)
    time = best(lambda: counts.append(bytes_read(scan, path, *SCANS[name])))
    return {SECONDS: time, BYTES: counts[-1]}


def _warm_worker(path: str, both_ready: Any) -> None:
    scan(path, WARM_UP_SHARE)
    both_ready.wait(timeout=300)


@once_per_code
def two_process_seconds(bench: Bench, job: Job) -> float:
    path = jobs.archive(bench, job)
    with ProcessPoolExecutor(2, SPAWN, _warm_worker, (path, SPAWN.Barrier(2))) as pool:
        exhaust(pool.map(scan, [path] * 2, [WARM_UP_SHARE] * 2))
        return best(lambda: exhaust(pool.map(scan, [path] * 2, [(0, 2), (1, 2)])))


@once_per_code
def http_cost(bench: Bench) -> dict[str, int]:
    first, *later = cram.regions(bench, 6, 1000)
    with serving(jobs.archive(bench, WGS)) as (url, replies), condensin.open(url, threads=THREADS) as archive:
        exhaust(archive.fetch(*first))
        cost = {"requests": len(replies), "bytes": sum(replies), "later": 0}
        for region in later:
            replies.clear()
            exhaust(archive.fetch(*region))
            cost["later"] = max(cost["later"], len(replies))
    return cost


def _first_query_cost(path: str) -> dict[str, float]:
    def query() -> None:
        with condensin.open(path, threads=THREADS) as archive:
            middle = len(archive) * 101 // 200  # within a copy, not on the edge between two
            exhaust(archive.fetch(rows=slice(middle, middle + 200)))

    query()
    time = best(query)
    tracemalloc.start()
    try:
        query()
        return {SECONDS: time, MEMORY: tracemalloc.get_traced_memory()[1]}
    finally:
        tracemalloc.stop()


@once_per_code
def copies_cost(bench: Bench) -> dict[str, Any]:
    """Joins copies of wgs_sim, and takes every figure that needs the large file while it is there."""
    one = jobs.archive(bench, WGS)
    with jobs.throwaway(bench, ".cnd", 2) as (joined, copied):
        condensin.concat([one] * 2, joined, threads=THREADS, force=True)
        os.sync()
        concat = seconds(lambda: condensin.concat([one] * COPIES, joined, threads=THREADS, force=True))
        concat += seconds(command, "sync", joined)
        copy = seconds(command, "cp", "--reflink=never", joined, copied) + seconds(command, "sync", copied)
        return {"concat": concat, "cp": copy, "many": _first_query_cost(joined), "one": _first_query_cost(one)}


def scans(bench: Bench, report: Report) -> None:
    def cost(job: Job, name: str, unit: str) -> Any:
        return lambda: scan_cost(bench, job, name)[unit]

    report.table(
        "Shares",
        "A scan opens the archive, then loads all dosages, or all standard columns, of its share. It has one thread "
        "unless the row says otherwise. Worker processes are started and warmed beforehand.",
    )
    for job in (COHORT, WGS):
        for what, unit in (("time", SECONDS), ("bytes read", BYTES)):
            tenth, whole = cost(job, "tenth", unit), cost(job, "whole", unit)
            report.compare(f"{job.name}, one of ten shares, {what}", unit, tenth, "the whole", whole, at_most(0.13))
        alone = cost(job, "whole", SECONDS)
        processes, threads = partial(two_process_seconds, bench, job), cost(job, "threads", SECONDS)
        report.compare(f"{job.name}, a scan on 2 processes", SECONDS, processes, "on one", alone, faster(1.7))
        report.compare(f"{job.name}, a scan on 2 threads", SECONDS, threads, "on one", alone, faster(1.7))


def run(bench: Bench, report: Report) -> None:
    scans(bench, report)
    report.table("wgs_sim.bam over HTTP", "A server on loopback counts the requests, and the bytes of its replies.")
    first = "`open` and a first `fetch` of 1 kb"
    report.alone(f"{first}, requests", COUNT, lambda: http_cost(bench)["requests"], within(10, COUNT))
    report.alone(f"{first}, bytes", BYTES, lambda: http_cost(bench)["bytes"], within(1e6, BYTES))
    report.alone("a later `fetch`, most requests in five", COUNT, lambda: http_cost(bench)["later"], within(4, COUNT))

    def query(archive: str, unit: str) -> Any:
        return lambda: copies_cost(bench)[archive][unit]

    report.table(
        f"{COPIES} copies of wgs_sim.bam, joined",
        "The query asks for 200 records by row, since a region would match in every copy. Its memory is the peak of "
        "what Python and numpy allocate.",
    )
    for what, unit in (("time", SECONDS), ("memory", MEMORY)):
        many, one = query("many", unit), query("one", unit)
        report.compare(f"`open` and one query, {what}", unit, many, "one copy", one, at_most(2))
    concat, copy = lambda: copies_cost(bench)["concat"], lambda: copies_cost(bench)["cp"]
    report.compare("`concat` and `sync`", SECONDS, concat, "`cp --reflink=never` and `sync`", copy, at_most(2))
