"""Other tools on an archive that is mounted or served."""

import contextlib
import os
import random
import socket
import subprocess
import sys
import tempfile
import time
import urllib.parse
import urllib.request
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

import condensin
from benchmarks import cram, jobs
from benchmarks.bench import Bench
from benchmarks.jobs import COHORT, WGS
from benchmarks.measuring import THREADS, seconds
from benchmarks.results import MEMORY, SECONDS, Report, at_most, faster, within
from benchmarks.suites.fields import JOINT

TITLE = "Serving and mounting"
READ_BYTES = 700 << 20
CLIENTS = 32
CROWD_SECONDS = 60
ZEROS = """
import sys, mfusepy

class Zeros:
    use_ns = True
    def init(self, path): print(sys.argv[1] + "/zeros", flush=True)
    def getattr(self, path, handle=None): return {"st_mode": 0o40500 if path == "/" else 0o100400, "st_size": 1 << 40}
    def read(self, path, size, offset, handle): return bytes(size)

mfusepy.FUSE(Zeros(), sys.argv[1], foreground=True, ro=True)
"""


class Running(NamedTuple):
    place: str
    """Of the first file."""
    seconds: float
    pid: int


@contextlib.contextmanager
def running(*arguments: str) -> Iterator[Running]:
    """A new process each time, so that it has nothing in its cache. The word FOLDER stands for an empty one."""
    with tempfile.TemporaryDirectory() as folder:
        words = [folder if word == "FOLDER" else word for word in arguments]
        start = time.perf_counter()
        with subprocess.Popen(
            [sys.executable, *words], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True
        ) as process:
            try:
                assert process.stdout
                yield Running(process.stdout.readline().strip(), time.perf_counter() - start, process.pid)
            finally:
                process.terminate()


def gateway(how: str, archive: str) -> contextlib.AbstractContextManager[Running]:
    where = ("mount", archive, "FOLDER") if how == "mounted" else ("serve", archive, "--port", "0")
    return running("-m", "condensin", *where, "-t", str(THREADS))


def tool_seconds(*words: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"no_proxy": "127.0.0.1"}
        return seconds(
            lambda: subprocess.run(words, cwd=folder, env=environment, check=True, stdout=subprocess.DEVNULL)
        )


def through(how: str, archive: str, words: list[str], first: list[str]) -> float:
    """The time of a command, in which FILE stands for the first file. The command `first` loads the kernels."""
    with gateway(how, archive) as own:
        tool_seconds(*(own.place if word == "FILE" else word for word in first))
        return tool_seconds(*(own.place if word == "FILE" else word for word in words))


def read_seconds(process: contextlib.AbstractContextManager[Running], suffix: str = "") -> float:
    with process as own, open(own.place.removesuffix(".vcf.gz") + suffix, "rb", 0) as file:
        buffer = bytearray(1 << 20)
        file.readinto(buffer)
        return seconds(lambda: [file.readinto(buffer) for _ in range(READ_BYTES // len(buffer))])


def crowd_memory(archive: str) -> float:
    """The server's peak, while clients read at random places, dawdle and hang up. A wrong byte is an error."""
    with gateway("served", archive) as own:
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        content = opener.open(own.place).read()
        url = urllib.parse.urlsplit(own.place)
        end = time.monotonic() + CROWD_SECONDS

        def client(seed: int) -> None:
            rng = random.Random(seed)
            while time.monotonic() < end:
                at = rng.randrange(len(content))
                with socket.create_connection((url.hostname, url.port)) as link, link.makefile("rb") as reply:
                    link.sendall(f"GET {url.path} HTTP/1.1\r\nHost: x\r\nRange: bytes={at}-\r\n\r\n".encode())
                    while reply.readline().strip():
                        pass
                    time.sleep(rng.choice([0, 0, 0, 2]))
                    expected = content[at : at + rng.choice([1 << 10, 1 << 18, 1 << 23])]
                    if reply.read(len(expected)) != expected:
                        raise ValueError(f"a wrong answer at byte {at}")

        with ThreadPoolExecutor(CLIENTS) as pool:
            list(pool.map(client, range(CLIENTS)))
        return 1024 * int(Path(f"/proc/{own.pid}/status").read_text().partition("VmHWM:")[2].split()[0])


def ready_seconds(archive: str) -> float:
    with gateway("served", archive) as own:
        return own.seconds


def tenfold(bench: Bench, archive: str) -> float:
    with jobs.throwaway(bench, ".cnd") as (path,):
        condensin.concat([archive] * 10, path, force=True)
        return ready_seconds(path)


def run(bench: Bench, report: Report) -> None:
    reads, joint, cohort = (jobs.archive(bench, job) for job in (WGS, JOINT, COHORT))
    peer = cram.wgs(bench, "normal")["path"]
    first, *regions = (f"{contig}:{start + 1}-{end}" for contig, start, end in cram.regions(bench, 51, 1000))
    view = ["samtools", "view", "FILE"]
    report.table("Queries", "Debian's samtools and bcftools, each on one thread, and a new server for each row.")
    for how in ("mounted", "served"):
        ours = partial(through, how, reads, view + regions, [*view, first])
        theirs = partial(tool_seconds, "samtools", "view", peer, *regions)
        report.compare(f"50 regions of 1 kb of {WGS.name}, {how}", SECONDS, ours, "CRAM `normal`", theirs, faster(1.5))
    ours, theirs = (
        partial(through, "mounted", reads, view, [*view, first]),
        partial(tool_seconds, "samtools", "view", peer),
    )
    report.compare("all of it, mounted", SECONDS, ours, "CRAM `normal`", theirs, at_most(1.5))
    real = jobs.SMALL_BAMS[1]
    first, *regions = (
        f"{name}:{start + 1}-{end}" for name, start, end in cram.regions_at_reads(bench, real.name, 51, 1000)
    )
    ours = partial(through, "mounted", jobs.archive(bench, real), view + regions, [*view, first])
    theirs = partial(tool_seconds, "samtools", "view", cram.indexed(bench, real.name), *regions)
    report.compare(f"50 regions of 1 kb of {real.name}, mounted", SECONDS, ours, "the BAM", theirs)
    with condensin.open(joint) as opened:
        sites = opened.variants(fields=["contig", "position"])
    places = [
        f"{sites['contig'][row]}:{sites['position'][row]}-{sites['position'][row] + 9999}"
        for row in (9, len(sites["position"]) // 2)
    ]
    warm, query = (["bcftools", "view", "-r", place] for place in places)
    ours = partial(through, "mounted", joint, [*query, "FILE"], [*warm, "FILE"])
    theirs = partial(tool_seconds, *query, bench.path(JOINT.name))
    report.compare(f"10 kb of {JOINT.name}, mounted", SECONDS, ours, "the `.vcf.gz`", theirs, at_most(2))

    report.table("Reading, starting and crowds")
    for suffix in (".bed", ".vcf.gz"):
        ours = partial(read_seconds, gateway("mounted", cohort), suffix)
        theirs = partial(read_seconds, running("-c", ZEROS, "FOLDER"))
        what = f"{READ_BYTES >> 20} MiB in order of the mounted `{suffix}` of {COHORT.name}"
        report.compare(what, SECONDS, ours, "zeros through mfusepy", theirs, at_most(2))
    for name, archive in ((WGS.name, reads), (COHORT.name, cohort)):
        report.alone(f"ready, for {name}", SECONDS, partial(ready_seconds, archive), within(3, SECONDS))
        report.alone("the same, joined ten times", SECONDS, partial(tenfold, bench, archive), within(3, SECONDS))
    report.alone(
        f"the server's memory under {CLIENTS} clients for a minute, every answer right",
        MEMORY,
        partial(crowd_memory, reads),
        within(1e9, MEMORY),
    )
