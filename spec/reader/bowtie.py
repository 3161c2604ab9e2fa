"""Bowtie's output as alignments (bowtie.md)."""

from .codecs.nucleotides import spell_bases
from .conventions import Cursor, decimal, item
from .records import Alignment
from .tags import WIDTHS


def tag_values(tags: bytes) -> dict[bytes, bytes]:
    """The bytes of each BAM tag's value, by name."""
    cursor, values = Cursor(tags), {}
    while cursor.left():
        name, letter = cursor.take(2), cursor.uint(1)
        if letter in b"ZH":
            values[name] = cursor.take(tags.index(0, cursor.at) + 1 - cursor.at)[:-1]
        elif letter == ord("B"):
            values[name] = cursor.take(WIDTHS[cursor.uint(1)] * cursor.uint(4))
        else:
            values[name] = cursor.take(WIDTHS[letter])
    return values


def bowtie_line(read: Alignment, contigs: list[tuple[bytes, int]]) -> bytes:
    tags = tag_values(read.tags)
    if b"XL" in tags:
        return tags[b"XL"]
    letters, reverse = spell_bases(read.bases), read.flag & 16
    mismatches, offset, run = [], 0, 0
    for byte in tags.get(b"MD", b""):
        if byte in b"0123456789":
            run = 10 * run + byte - 48
        else:
            offset, run = offset + run + 1, 0
            place = read.length - offset if reverse else offset - 1
            mismatches.append(b"%d:%c>%b" % (place, byte, letters[offset - 1 : offset]))
    columns = [
        read.name,
        b"-" if reverse else b"+",
        item(contigs, read.contig)[0],
        decimal(read.start),
        letters,
        bytes((quality + 33) & 255 for quality in read.qualities) if read.has_qualities else b"I" * read.length,
        decimal(int.from_bytes(tags.get(b"XO", b""), "little")),
        b",".join(mismatches[::-1] if reverse else mismatches),
    ]
    return b"\t".join(columns) + tags.get(b"XE", b"\n")
