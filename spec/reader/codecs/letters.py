"""The lengths of raw reads, and letters other than four (codecs/letters.md)."""

from ..conventions import MAX_RECORD, check
from ..records import RawRead
from .stream_decoder import StreamBlock

LETTER_STREAMS = ["length value", "letters runs", "letters gap", "letters size", "letters letter"]
OTHER_CASE = 256
SKIPPED = 4


def read_lengths(block: StreamBlock, rows: int, mates: int) -> list[RawRead]:
    reads: list[RawRead] = []
    had_runs = 0
    for k in range(rows * mates):
        mate = k % mates
        stored = block.get("length value", mate + 2 * (k >= mates))
        check((stored > 0 or k >= mates) and stored <= MAX_RECORD, "a read has a bad length")
        read = RawRead(stored - 1 if stored else reads[k - mates].length)
        done, context = 0, 2 + 2 * had_runs + mate
        while block.get("letters runs", context):
            start = done + block.get("letters gap", 2 * min(done, 1023) + mate)
            done = start + block.get("letters size", 2 * min(start, 1023) + mate) + 1
            check(done <= read.length, "a run of letters passes the end of its read")
            read.runs.append((start, done, block.get("letters letter", min(start, 1))))
            context = 16 + 2 * min(done, 1023) + mate
        had_runs = ((had_runs << 1) | (done > 0)) & 3
        reads.append(read)
    return reads


def start_codes(read: RawRead, tied_quality: int) -> None:
    if tied_quality >= 0:
        check(len(read.qualities) == read.length, "an alphabet has a tie, but no qualities to go by")
        read.codes = bytearray(SKIPPED if quality == tied_quality else 0 for quality in read.qualities)
    else:
        read.codes = bytearray(read.length)
    for start, end, letter in read.runs:
        if letter != OTHER_CASE:
            read.codes[start:end] = [SKIPPED] * (end - start)


def letters_of(read: RawRead, letters: list[int], tied_letter: int) -> bytes:
    text = [tied_letter if code == SKIPPED else letters[code] for code in read.codes]
    for start, end, letter in read.runs:
        text[start:end] = [byte ^ 32 if letter == OTHER_CASE else letter & 255 for byte in text[start:end]]
    return bytes(text)
