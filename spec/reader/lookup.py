"""Finding rows by region and by name, and one sample's calls (index.md)."""

from .alignments import AlignmentPart
from .codecs.bundle import read_bundle
from .container import Archive, Part, Path
from .conventions import bytes_of, check, faults_as_damage
from .genotypes import GenotypePart
from .index import key_span, name_key
from .reads import ReadPart
from .reference import Fasta


def decoder_of(part: Part) -> AlignmentPart | ReadPart | GenotypePart:
    """Keys and names decode without a reference."""
    if part.archive.kind == "genotypes":
        return GenotypePart(part)
    return (AlignmentPart if part.archive.kind == "alignments" else ReadPart)(part, Fasta([]))


def rows_in_region(path: Path, contig: str, start: int, end: int) -> list[int]:
    """The rows that overlap a 0-based, half-open region. Only blocks whose keys meet it are decoded."""
    rows: list[int] = []
    with faults_as_damage(), Archive(path) as archive:
        for part in archive.parts():
            decoder = decoder_of(part)
            names = decoder.contig_names()
            if bytes_of(contig) not in names or start >= end:
                continue
            low, high = key_span(names.index(bytes_of(contig)), start, end)
            for lead in part.group(decoder.LEAD).meeting(low, high):
                for row, spans in enumerate(decoder.spans(lead), part.first_row + lead.first_row):
                    if any(first < high and last > low for first, last in spans):
                        rows.append(row)
    return rows


def proposed_rows(part: Part, name: bytes) -> set[int]:
    """The rows of a part that its name index lists under a name's key."""
    key, rows = name_key(name, part.manifest["name_bits"]), set()
    for block in part.group("names").meeting(key, key + 1):
        pairs = read_bundle(block.read()).integers
        rows |= {row for found, row in zip(pairs["keys"], pairs["rows"], strict=True) if found == key}
    return rows


def rows_named(path: Path, name: str) -> list[int]:
    """The rows with a read name or variant ID. A part without a name index is searched from end to end."""
    rows: list[int] = []
    wanted = bytes_of(name)
    with faults_as_damage(), Archive(path) as archive:
        for part in archive.parts():
            decoder = decoder_of(part)
            proposed = proposed_rows(part, wanted) if "name_bits" in part.manifest else None
            for lead in part.group(decoder.LEAD):
                if proposed is None or any(0 <= row - lead.first_row < lead["rows"] for row in proposed):
                    names = enumerate(decoder.names(lead), part.first_row + lead.first_row)
                    rows += [row for row, own in names if wanted in own]
    return rows


def calls_of(path: Path, sample: int, rows: int | None = None) -> list[bytes]:
    """One sample's GT in every row, or in the first `rows`. Only its own tile is decoded."""
    found: list[bytes] = []
    with faults_as_damage(), Archive(path) as archive:
        samples = archive.manifest["samples"]
        check(0 <= sample < samples, "there is no such sample")
        for part in archive.parts(rows):
            size = part.manifest["tile"]
            tile, place = divmod(sample, size)
            width = min(size, samples - tile * size)
            found += [calls.texts()[place] for calls in GenotypePart(part).tile_calls(tile, width)]
    return found
