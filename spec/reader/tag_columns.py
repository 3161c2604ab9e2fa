"""Guided series, the columns of bulky tags, and repeats (tag_columns.md)."""

from .codecs.bundle import Bundle
from .codecs.quality_rans import read_quality_line
from .codecs.stream_decoder import StreamBlock
from .container import Part
from .conventions import Cursor, check, decimal, item, little, unzigzag
from .index import Block
from .qualities import read_line
from .records import Alignment

GUIDED = 26
ELEMENTS = dict(zip(b"cCsSiI", (1, 1, 2, 2, 4, 4), strict=True))


def word_guides(guide: Bundle, read: Alignment, count: int) -> list[int]:
    _, ahead, is_opposite = guide.head
    levels, word, guides = guide.data["levels"], 0, []
    is_backward = bool(read.flag & 16) != is_opposite
    codes = [code ^ 3 for code in read.bases[::-1]] if is_backward else list(read.bases)
    for k in range(count + ahead):
        word = (word * 4 + (codes[k] & 3 if k < read.length else 0)) % len(levels)
        guides.append(levels[word] + 32 * ((read.flag >> 7) & 1))
    return guides[ahead:]


def conversion_guides(read: Alignment) -> list[int]:
    expected = [(code ^ read.mismatches.get(k, 0)) & 15 for k, code in enumerate(read.bases)]
    pairs = list(zip(expected, read.bases, strict=True))
    cytosine, guanine, converted, step = (1, 2, 3, 1) if pairs.count((1, 3)) >= pairs.count((2, 0)) else (2, 1, 0, -1)
    guides = [0] * read.length
    for k in range(read.length):
        if expected[k] == cytosine and read.bases[k] in (cytosine, converted):
            context = 2
            for distance in (2, 1):
                if not 0 <= k + step * distance < read.length:
                    context = 2 + distance
                elif expected[k + step * distance] == guanine:
                    context = distance - 1
            guides[k] = 1 + 2 * context + (read.bases[k] == converted)
    return guides


def guides_of(guide: Bundle, read: Alignment, count: int, is_turned: bool) -> list[int]:
    if guide.head[0] == 2:
        return word_guides(guide, read, count)
    if count != read.length or (guide.head[0] == 1 and not read.has_qualities):
        return [0] * count
    guides = list(read.qualities) if guide.head[0] == 1 else conversion_guides(read)
    return guides[::-1] if is_turned else guides


def read_series(
    part: Part, block: Block, prefix: str, data: bytes, reads: list[Alignment], counts: list[int], is_text: bool
) -> list[bytes]:
    """Each read's values. `is_text` says that they lie as the bases do."""
    turned = [is_text and bool(read.flag & 16) for read in reads]
    mates = [(read.flag >> 7) & 1 for read in reads]
    if block[prefix + "codec"] == GUIDED:
        guide, guides = part.shared(block[prefix + "guide"]), []
        for read, count, is_turned in zip(reads, counts, turned, strict=True):
            guides += guides_of(guide, read, count, is_turned)
        line = Cursor(
            read_quality_line(data, part.quality_model(block[prefix + "model"]), counts, mates, bytes(guides))
        )
        found = [line.take(count) for count in counts]
    else:
        found = read_line(part, data, block[prefix + "codec"], block[prefix + "model"], counts, mates, [])
    return [values[::-1] if is_turned else values for values, is_turned in zip(found, turned, strict=True)]


def read_numbers(block: StreamBlock, stream: str, letter: int, mode: int, count: int) -> bytes:
    elements, last, past = [], 0, 0
    for _ in range(count):
        after_one = abs(last) >> 2 if abs(last) < 256 else 56 + abs(last).bit_length()
        after_three = (((past >> 22) & 3) << 8) | (((past >> 13) & 7) << 5) | ((past >> 3) & 31)
        value = block.get(stream, [0, after_one, after_three, 0][mode])
        last = last + unzigzag(value) if mode == 3 else unzigzag(value) if letter in b"csi" else value
        past = ((past << 8) | (last & 255)) & 0xFFFFFF
        elements.append(little(last, ELEMENTS[letter]))
    return b"".join(elements)


def read_modifications(block: StreamBlock, name: str, lists: int, read: Alignment) -> bytes:
    codes = [min(code, 4) for code in read.bases]
    codes = [4] + ([code ^ 3 if code < 4 else 4 for code in codes[::-1]] if read.flag & 16 else codes) + [4, 4]
    text = bytearray()
    for _ in range(lists):
        head = bytearray([block.get(name + " head", 0) & 255])
        while head[-1]:
            head.append(block.get(name + " head", head[-1]) & 255)
        check(len(head) > 1, "a list of modifications has no head")
        wanted = 3 if head[0] == ord("U") else b"ACGTacgt".index(head[0]) & 3 if head[0] in b"ACGTacgt" else 4
        text += head[:-1]
        skipped, listed = 0, 0
        for k in range(1, read.length + 1):
            if wanted in (4, codes[k]):
                context = (wanted * 8 + listed) * 125 + 25 * codes[k - 1] + 5 * codes[k + 1] + codes[k + 2]
                is_listed = block.get(name + " value", context) != 0
                text += b"," + decimal(skipped) if is_listed else b""
                skipped, listed = 0 if is_listed else skipped + 1, (2 * listed + is_listed) & 7
        text += b";"
    return bytes(text)


def moves_of(dwells: bytes) -> bytes:
    return b"".join(b"\1" * (k == 0 or dwells[k - 1] != 255) + bytes(dwells[k]) for k in range(len(dwells)))


def read_column(
    part: Part, details: Block, sections: dict[str, bytes], number: int, column: list[int], reads: list[Alignment]
) -> list[bytes | None]:
    """Each read's value, or None."""
    key, form, mode = column
    name, section = "tag:" + chr((key >> 8) & 255) + chr(key >> 16), f"c{number}"
    streams = [name + " size", name + " head", name + " value"]
    block = part.streams(sections[section], details[section + ".model"], streams)
    values: list[bytes | None] = []
    counts, size = [], 0
    for read in reads:
        size = block.get(name + " size", min(size, 2))
        counts.append(read.length if size == 1 else max(0, size - 2))
        if size == 0:
            values.append(None)
        elif form == 2:
            values.append(read_numbers(block, name + " value", key & 127, mode, counts[-1]))
        elif form == 3:
            values.append(read_modifications(block, name, counts[-1], read))
        else:
            values.append(little(block.get(name + " head", 0), 1) if form == 1 else b"")
    if form >= 2:
        return values
    series = read_series(part, details, section + "s.", sections[section + "s"], reads, counts, key & 255 == ord("Z"))
    series = [moves_of(own) if form == 1 else own for own in series]
    return [None if start is None else start + own for start, own in zip(values, series, strict=True)]


def read_sources(block: StreamBlock, reads: list[Alignment]) -> dict[int, Alignment]:
    """For each row that is a repeat, its source."""
    sources = {}
    for row, read in enumerate(reads):
        distance = unzigzag(block.get("repeats source", 0)) if read.flag & 0x900 and read.length else 0
        if distance:
            sources[row] = item(reads, row + distance)
            check(not sources[row].flag & 0x900, "a repeat's source isn't primary")
    return sources


def repeated(read: Alignment, source: Alignment, values: bytes, are_bases: bool) -> bytes:
    """A repeat's share of its source's bases or qualities."""

    def clipped(own: Alignment) -> int:
        operation, span = own.cigar[-1 if own.flag & 16 else 0] if own.cigar else (0, 0)
        return span if operation == 5 else 0

    def turned(own: Alignment, line: bytes) -> bytes:
        return bytes(x ^ 3 if are_bases and x < 4 else x for x in line[::-1]) if own.flag & 16 else line

    offset = clipped(read) - clipped(source)
    check(0 <= offset <= len(values) - read.length, "a repeat lies outside its source")
    return turned(read, turned(source, values)[offset : offset + read.length])
