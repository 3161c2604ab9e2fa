"""The tags of alignments, with derived MD and MC (tags.md)."""

from .codecs.fields import GIVEN, GIVEN_TEXT, NUMBER, TEXT, Expected, Field, FieldReader, read_table, table_fields
from .codecs.nucleotides import LETTERS, spell_bases
from .conventions import Cursor, Damaged, check, decimal, little, signed
from .records import ALIGNING, Alignment
from .reference import Reference

WIDTHS = dict(zip(b"AcCsSiIf", (1, 1, 1, 2, 2, 4, 4, 4), strict=True))
Columns = list[tuple[int, list[bytes | None]]]  # each one's key and values
CANDIDATES = {ord("n"): b"CSIcsi", ord("N"): b"cCsSiI"}


def tag_fields(keys: list[int]) -> Expected:
    fields = [("", GIVEN)] * 7 + [("", GIVEN_TEXT), ("tags layout", TEXT)]
    for key in keys:
        name = f"tag:{chr((key >> 8) & 255)}{chr(key >> 16)}"
        if 1 <= key & 255 <= 8:
            fields.append(table_fields(name, 6)[(key & 255) - 1])
        else:
            fields.append(
                (f"{name} {'B' if key & 128 else ''}{chr(key & 127)}", NUMBER if key & 255 in b"iA" else TEXT)
            )
    return fields


def narrowest(value: int, types: bytes) -> int:
    for letter in types:
        bits = 8 * WIDTHS[letter]
        if value == (signed(value, bits) if letter in b"csi" else value & ((1 << bits) - 1)):
            return letter
    raise Damaged("a tag's integer fits no type")


def derived_md(read: Alignment, reference: Reference) -> bytes:
    check(read.is_aligned, "a read that isn't aligned has a derived MD")
    text, run = bytearray(), 0
    for operation, span, offset, position in read.walk():
        if operation in ALIGNING:
            for k, code in enumerate(reference.codes(read.contig, position, span), offset):
                if k in read.mismatches:
                    text += b"%d%c" % (run, LETTERS[code])
                    run = 0
                else:
                    run += 1
        elif operation == 2:
            check(span <= 256, "a derived MD has too long a deletion")
            text += b"%d^%b" % (run, spell_bases(reference.codes(read.contig, position, span)))
            run = 0
    return bytes(text) + decimal(run)


def read_tag(reader: FieldReader, fields: dict[int, Field], name: bytes, letter: int) -> bytes:
    if letter == ord("T"):
        table = [fields[(name[1] << 16) | (name[0] << 8) | k] for k in range(1, 9)]
        return whole_tag(name, ord("Z"), read_table(reader, table, b";", b","))
    field = fields[(name[1] << 16) | (name[0] << 8) | (ord("i") if letter in b"cCsSiInN" else letter)]
    if field.kind == NUMBER:
        value = reader.number(field)
        if letter in CANDIDATES:
            letter = narrowest(value, CANDIDATES[letter])
        return name + bytes([letter]) + little(value, WIDTHS[letter])
    return whole_tag(name, letter, reader.text(field))


def whole_tag(name: bytes, letter: int, text: bytes) -> bytes:
    if letter >= 128:
        return name + b"B" + bytes([letter - 128]) + little(len(text) // WIDTHS[letter - 128], 4) + text
    if letter == ord("?"):
        return text
    return name + bytes([letter]) + text + (b"\0" if letter in b"ZH" else b"")


def given_numbers(read: Alignment, partner: Alignment) -> list[int]:
    """The values of fields 1 to 6."""
    return [
        len(read.mismatches) + sum(span for operation, span in read.cigar if operation in (1, 2)),
        sum(span for operation, span in read.cigar if operation in ALIGNING),
        read.mapq,
        partner.mapq,
        ((read.flag >> 4) & 31) | ((read.flag << 3) & 32),
        sum(read.qualities[offset] for offset in read.mismatches) if read.has_qualities else 0,
    ]


def read_tags(
    reader: FieldReader, keys: list[int], reads: list[Alignment], reference: Reference, columns: Columns
) -> None:
    fields = dict(zip(keys, reader.fields[9:], strict=True))
    for row, read in enumerate(reads):
        partner = reads[read.partner] if read.partner >= 0 else read
        reader.start_row(row - read.partner if 0 <= read.partner < row else 0)
        for field, value in zip(reader.fields[1:7], given_numbers(read, partner), strict=True):
            field.remember(min(value, 1 << 31))
        reader.fields[7].text = read.qualities

        layout = Cursor(reader.text(reader.fields[8]))
        while layout.left():
            name, letter = layout.take(2), layout.uint(1)
            if letter == ord("D"):
                read.tags += name + b"Z" + derived_md(read, reference) + b"\0"
            elif letter == ord("M"):
                check(read.partner >= 0, "a read without a partner has a derived MC")
                cigar = (b"%d%c" % (span, b"MIDNSHP=XB??????"[operation]) for operation, span in partner.cigar)
                read.tags += name + b"Z" + b"".join(cigar) + b"\0"
            elif letter == ord("K"):
                key, values = [column for column in columns if little(column[0] >> 8, 2) == name][0]  # noqa: RUF015
                check(values[row] is not None, "a column lacks a tag")
                read.tags += whole_tag(name, key & 255, values[row] or b"")
            else:
                read.tags += read_tag(reader, fields, name, letter)
