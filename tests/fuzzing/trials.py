"""One trial of each sort. A trial says how it ended, and raises if it ended wrongly."""

import functools
import gzip
import random
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import condensin
from fuzzing.forging import Forgery
from fuzzing.mutations import damage, mangle
from vectors import Vector

CONVERSIONS = {"alignments": ("sam", "bowtie"), "reads": ("fasta", "fastq"), "genotypes": ("vcf", "bed", "ped")}


def _attempt(action: Callable[[], object]):
    """What an action gives, or None if it is refused."""
    try:
        return action()
    except condensin.Error:
        return None


def _table(archive: Path, vector: Vector) -> list:
    """Every row by a query, which no checksum of the content guards."""
    with condensin.open(archive, reference=vector.references, threads=1) as handle:
        tables = [{name: column.tolist() for name, column in table.items()} for table in handle.batches()]
        if handle.kind != "genotypes":
            return [repr(tables)]
        depths = handle.array("DP").tobytes() if "FORMAT/DP" in handle.fields else None
        return [repr(tables), handle.calls().tobytes(), depths]


def _lines(archive: Path, vector: Vector, folder: Path, salvage: bool = False) -> tuple[list[bytes], list]:
    """All rows as text, and what was lost."""
    is_reads = vector.format in ("fastq", "fasta")
    format = vector.format if is_reads else "sam" if vector.format in ("bam", "bowtie") else "vcf"
    paths = vector.paths_in(folder) if is_reads else [folder / "lines"]
    options = {"reference": vector.references, "threads": 1, "force": True, "salvage": salvage}
    losses = condensin.unpack(archive, paths, output_format=format, **options)
    return [line for path in paths for line in path.read_bytes().splitlines()], losses


class Sound(NamedTuple):
    content: bytes
    files: list[bytes]
    table: list
    columns: dict
    lines: list[bytes] | None


@functools.cache
def _sound(vector: Vector, has_parity: bool, folder: Path) -> Sound:
    """With parity, it is the vector's blocks in today's container."""
    archive = vector.archive
    if has_parity:
        archive = folder / "with_parity.cnd"
        condensin.concat([vector.archive], archive, parity=5, force=True, threads=1)
    lines = _attempt(lambda: _lines(archive, vector, folder)[0])
    columns = condensin.info(archive)["columns"]
    return Sound(archive.read_bytes(), vector.unpack(archive, folder), _table(archive, vector), columns, lines)


def _is_repaired(archive: Path, sound: Sound, folder: Path) -> bool:
    if _attempt(lambda: condensin.repair(archive, folder / "whole.cnd", force=True, threads=1)) is None:
        return False
    assert (folder / "whole.cnd").read_bytes() == sound.content, "repair is wrong"
    return True


def _is_salvaged(archive: Path, sound: Sound, vector: Vector, folder: Path) -> bool:
    salvaged = sound.lines and _attempt(lambda: _lines(archive, vector, folder, salvage=True))
    if not salvaged:
        return False
    lines, losses = salvaged
    remaining = iter(sound.lines)
    assert all(line in remaining for line in lines if not line.startswith(b"##")), "salvage gives a wrong row"
    assert losses or lines == sound.lines, "salvage loses rows in silence"
    return True


def damaged(rng: random.Random, vector: Vector, folder: Path) -> str:
    """Every outcome is the right data or an error."""
    has_parity = rng.random() < 0.5
    sound = _sound(vector, has_parity, folder)
    archive = folder / "damaged.cnd"
    archive.write_bytes(damage(rng, sound.content))
    assert _attempt(lambda: condensin.info(archive)["columns"]) in (None, sound.columns), "info is wrong"
    assert _attempt(lambda: _table(archive, vector)) in (None, sound.table), "a query is wrong"
    unpacked = _attempt(lambda: vector.unpack(archive, folder, threads=1))
    assert unpacked in (None, sound.files), "unpack is wrong"
    is_repaired = has_parity and _is_repaired(archive, sound, folder)
    if unpacked is not None:
        return "right"
    is_salvaged = _is_salvaged(archive, sound, vector, folder)
    return "repaired" if is_repaired else "salvaged" if is_salvaged else "refused"


def _queries(handle) -> Iterator[Callable[[], object]]:
    yield lambda: [[column.tolist() for column in table.values()] for table in handle.batches()]
    yield lambda: [list(share.batches(rows=slice(0, 2))) for share in handle.partitions(3)]
    yield lambda: list(handle.batches(rows=[len(handle) - 1, 0]))
    yield lambda: handle.find("r1")
    if handle.kind == "reads":
        yield from (lambda: handle.starting_with("AC"), lambda: handle[:3])
        yield lambda: list(handle.fetch(next(iter(handle._scanner.contig_names()), "*")))
        return

    def region():
        return next(iter(handle.contigs), "*"), 0, 5000

    yield lambda: list(handle.batches(*region()))
    if handle.kind == "alignments":
        yield from (lambda: handle.coverage(*region()), lambda: handle.base_counts(*region()))
        yield from (
            lambda: handle.columns(fields=["MD", "NM", *handle._scanner.tag_types()]),
            lambda: list(handle.fetch()),
            lambda: list(handle.fetch(rows=[len(handle) - 1, 0])),
        )
        return
    yield from (
        handle.calls,
        handle.phased,
        handle.dosages,
        handle.sparse,
        handle.allele_counts,
        lambda: handle.pedigree,
    )
    yield from (lambda: handle.dosages(samples=[0]), lambda: handle.carriers(0), lambda: handle.chunks)
    yield lambda: handle.variants(fields=["id", *(name for name in handle.fields if name.startswith("INFO/"))])
    for name in (_attempt(lambda: handle.fields) or [])[-8:]:
        yield from (functools.partial(handle.field, name), functools.partial(handle.array, name))
        yield functools.partial(handle.array, name, rows=[len(handle) - 1, 0], samples=[-1], dtype="int8")


def exercise(archive: Path, vector: Vector, folder: Path) -> str:
    """Use an archive in every way. Only errors of condensin's own may come of it."""
    _attempt(lambda: condensin.info(archive))
    handle = _attempt(lambda: condensin.open(archive, reference=vector.references, threads=1))
    if handle is None:
        return "refused"
    with handle:
        for query in _queries(handle):
            _attempt(query)
    options = {"reference": vector.references, "threads": 1, "force": True}
    for format in CONVERSIONS[handle.kind]:
        _attempt(functools.partial(condensin.view, archive, None, folder / "view", output_format=format, **options))
    if handle.kind == "genotypes":
        _attempt(lambda: condensin.view(archive, None, folder / "view", drop="FORMAT/DP,INFO/DP", **options))
    _attempt(lambda: condensin.concat([archive, vector.archive], folder / "joined.cnd", threads=1, force=True))
    _attempt(lambda: vector.unpack(archive, folder, threads=1, salvage=True))
    _attempt(lambda: condensin.verify(archive, against=vector.expected, reference=vector.references, threads=1))
    return "refused" if _attempt(lambda: vector.unpack(archive, folder, threads=1)) is None else "read"


_taken_apart = functools.cache(Forgery)


def forged(rng: random.Random, vector: Vector, folder: Path) -> str:
    return exercise(_taken_apart(vector.archive).mutated(rng).write(folder / "forged.cnd"), vector, folder)


@functools.cache
def _inputs(vector: Vector, folder: Path) -> list[tuple[str, list[bytes]]]:
    """The vector's files, and the same rows in other formats that our own code parses."""
    inputs = [(vector.format, vector.contents())]
    if vector.format == "vcf" and _attempt(lambda: [condensin.unpack(vector.archive, folder / "seed.bcf", force=True)]):
        inputs.append(("bcf", [gzip.decompress((folder / "seed.bcf").read_bytes())]))
    return inputs


def mangled(rng: random.Random, vector: Vector, folder: Path) -> str:
    """An input is refused, or comes back exactly."""
    format, contents = rng.choice(_inputs(vector, folder))
    contents, paths, which = list(contents), vector.paths_in(folder), rng.randrange(len(contents))
    contents[which] = mangle(rng, contents[which])
    for path, content in zip(paths, contents, strict=True):
        path.write_bytes(content)
    options = {"input_format": format, "threads": 1, "force": True, "profile": rng.choice(["fast", "fast", "default"])}
    report = _attempt(lambda: condensin.pack(paths, folder / "mangled.cnd", **options))
    if report is None:
        return "refused"
    if format == "bcf":
        try:
            condensin.verify(report.path, against=paths, threads=1)
        except condensin.InputError as error:
            if "Could not parse the header line" not in str(error):
                raise
            return "unconfirmed"  # htslib can't read the file, so `verify` has nothing to vouch by
    else:
        assert vector.unpack(Path(report.path), folder, threads=1) == contents, "the input doesn't come back"
    return "exact"


TRIALS = {"damaged": damaged, "forged": forged, "mangled": mangled}
