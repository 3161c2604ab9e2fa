"""The `max` profile, beside the smallest setting of each peer."""

from functools import partial

from benchmarks import cram, earlier, jobs
from benchmarks.bench import Bench
from benchmarks.jobs import Job
from benchmarks.results import BELOW_PEER, BITS, BYTES, SECONDS, Report, at_most, within
from benchmarks.suites.alignments import fetch_seconds
from benchmarks.suites.reads import against_spring

TITLE = "The `max` profile"
WGS = Job(jobs.WGS.inputs).clocked(profile="max")
ARCHIVE = "CRAM `archive`"
BASE_COLUMNS = ("contig", "start", "mismatches", "bases", "reference", "consensus")
FETCHES = 5


def bits_a_base(bench: Bench) -> float:
    return 8 * jobs.column_bytes(bench, WGS, *BASE_COLUMNS) / cram.base_count(bench)


def alignments(bench: Bench, report: Report) -> None:
    report.table("Alignments", "Here wgs_sim.bam is packed without its reference, while the CRAM embeds it.")
    files = [*(job.sized(profile="max") for job in jobs.present(bench, jobs.SMALL_BAMS)), WGS]
    rows = []
    for job in files:
        theirs = partial(cram.size, bench, job, "archive")
        rows.append(report.compare(job.name, BYTES, jobs.size(bench, job), ARCHIVE, theirs, BELOW_PEER))
    report.geomean(rows, at_most(0.9))
    what = "bits a base of wgs_sim.bam, with consensus and positions"
    report.alone(what, BITS, partial(bits_a_base, bench), within(0.13, BITS))

    report.table("Speed on wgs_sim.bam")
    for what, ours in (
        ("`pack`", jobs.pack_time(bench, WGS)),
        ("`unpack` to SAM", jobs.unpack_time(bench, WGS, "sam")),
    ):
        report.compare(
            what, SECONDS, ours, f"writing {ARCHIVE}", lambda: cram.wgs(bench, "archive")["seconds"], at_most(2)
        )
    ours, theirs = partial(fetch_seconds, bench, WGS, FETCHES), partial(cram.fetch_seconds, bench, "archive", FETCHES)
    report.compare("`fetch` of a random 1 kb", SECONDS, ours, f"pysam on {ARCHIVE}", theirs, BELOW_PEER)
    report.point("alignments", "condensin max", jobs.size(bench, WGS), ours)
    report.point("alignments", "CRAM archive", partial(cram.size, bench, WGS, "archive"), theirs)


def reads(bench: Bench, report: Report) -> None:
    report.table("Raw reads")
    files = [job.sized(profile="max") for job in jobs.present(bench, jobs.READS)]
    report.geomean([against_spring(bench, report, job, BELOW_PEER) for job in files], at_most(0.93))


def genotypes(bench: Bench, report: Report) -> None:
    report.table("Genotypes", "GTShark has no region query, and drops the FORMAT fields.")
    for job, peer, sizes, target in (
        (jobs.THOUSAND_GENOMES, "GTShark", earlier.GTSHARK, BELOW_PEER),
        (jobs.GATK, "`xz -9`", earlier.XZ, within(6_300_000, BYTES)),
        (jobs.ARRAY, "`xz -9`", earlier.XZ, within(16_000_000, BYTES)),
        (jobs.COHORT, "GTShark", earlier.GTSHARK, BELOW_PEER),
    ):
        ours = jobs.size(bench, job.sized(profile="max"))
        report.compare(job.name, BYTES, ours, f"{peer} (not run here)", partial(sizes.get, job.name), target)


def run(bench: Bench, report: Report) -> None:
    alignments(bench, report)
    reads(bench, report)
    genotypes(bench, report)
