"""How VCF, PLINK and LINKAGE files are rebuilt (genotype_files.md)."""

from .codecs.bundle import Bundle
from .container import Archive, Part, join_text
from .conventions import Cursor, check
from .genotypes import GenotypePart, Variant

BED_CODES = (3, 1, 2, 0)  # by state


def vcf_record(variant: Variant) -> bytes:
    return b"\t".join(variant.columns + ([variant.format, *variant.cells] if variant.cells else [])) + variant.tail


def marker_line(variant: Variant) -> bytes:
    contig, position, name, ref, alt, _, _, info = variant.columns
    words, line, written = [contig, name, info[3:], position, alt, ref], bytearray(), 0
    for byte in variant.tail:
        if written < byte <= 6:
            line += words[byte - 1] or b"0"
            written = byte
        else:
            line.append(byte)
    return bytes(line)


def bed_row(states: list[int], spare_bits: int) -> bytes:
    row = bytearray((len(states) + 3) >> 2)
    for k, state in enumerate(states):
        row[k >> 2] |= BED_CODES[state] << (2 * (k & 3))
    if spare_bits:
        check(len(states) & 3, "a full byte has spare bits")
        row[-1] |= spare_bits << (2 * (len(states) & 3))
    return bytes(row)


def read_spare(part: Part) -> dict[int, int]:
    """The spare bits of the `.bed` rows that have any."""
    bundle = part.shared(part.manifest["spare"])
    return dict(zip(bundle.integers["rows"], bundle.data["bits"], strict=True))


def subject_lines(header: Bundle, variants: list[Variant], samples: int) -> bytes:
    cursor, odd_places = Cursor(header.data["frames"]), header.integers["odd_places"]
    texts = [cursor.take(size) for size in header.integers["frame_sizes"]]
    cursor.finish()
    check(len(texts) == 2 * samples + len(odd_places), "the frames don't fit the subjects")
    words = [[variant.columns[3], *variant.columns[4].split(b",")] for variant in variants]
    odd, lines = zip(odd_places, texts[2 * samples :], strict=True), bytearray()
    for sample in range(samples):
        own = dict([next(odd) for _ in range(header.integers["odd_counts"][sample])])
        usual, place = header.data["separators"][2 * sample : 2 * sample + 2], 0
        lines += texts[2 * sample]
        for variant, alleles in zip(variants, words, strict=True):
            for allele in variant.calls[sample].split(b"/"):
                is_joined = "compound" in header.integers and usual[place & 1] == 0
                lines += own.get(place, b"" if is_joined else bytes([usual[place & 1]]))
                lines += b"0" if allele == b"." else alleles[int(allele)]
                place += 1
        lines += texts[2 * sample + 1]
    return bytes(lines)


def unpack_vcf(archive: Archive, rows: int | None) -> list[bytes]:
    shares = []
    for part in archive.parts(rows):
        shares.append(b"".join(map(vcf_record, GenotypePart(part).variants())))
        part.check_content(shares[-1:])
    return [join_text([archive.header.data["vcf"], *shares])]


def unpack_bed(archive: Archive, rows: int | None) -> list[bytes]:
    header, lines, bed = archive.header.data, [], bytearray(b"\x6c\x1b\x01")
    for part in archive.parts(rows):
        if "transposed" in part.manifest:
            return unpack_transposed(archive, part)
        spare, markers, share = read_spare(part), bytearray(), bytearray()
        for row, variant in enumerate(GenotypePart(part).variants()):
            markers += marker_line(variant)
            share += bed_row(variant.states, spare.get(row, 0))
        lines.append(bytes(markers))
        part.check_content([lines[-1], bytes(share)])
        bed += share
    return [bytes(bed), header["no_markers"] + join_text(lines), header["subjects"]]


def unpack_transposed(archive: Archive, part: Part) -> list[bytes]:
    """The formats that have a line or row for each subject."""
    check(len(archive.manifest["parts"]) == 1, "a transposed part isn't the only one")
    header, samples, expected = archive.header.data, archive.manifest["samples"], [part.manifest["transposed"]]
    variants = list(GenotypePart(part).variants())
    markers = b"".join(map(marker_line, variants))
    part.check_content([markers])
    if archive.format == "bed":
        spare = read_spare(part) if part.is_whole else {}
        bed = b"".join(bed_row([one.states[k] for one in variants], spare.get(k, 0)) for k in range(samples))
        part.check_content([bed], expected)
        return [b"\x6c\x1b\x00" + bed, header["no_markers"] + markers, header["subjects"]]
    text = header["lead"] + subject_lines(archive.header, variants, samples)
    if archive.format == "ped":
        part.check_content([text], expected)
        return [text, header["no_markers"] + markers]
    part.check_content([markers + text], expected)
    return [markers + text]


def unpack_genotypes(archive: Archive, rows: int | None) -> list[bytes]:
    if archive.format in ("vcf", "bcf", "pgen", "bgen"):
        return unpack_vcf(archive, rows)
    if archive.format == "bed":
        return unpack_bed(archive, rows)
    return unpack_transposed(archive, next(archive.parts(rows)))
