"""The steps of a frame, and the kernel helpers that write those which would print some text again."""

from typing import NamedTuple

from condensin.compiling.kernels import helper
from condensin.compiling.machine import copy, store32
from condensin.core.arrays import PAD, Bytes
from condensin.core.guards import need_room
from condensin.core.text import (
    PLUS,
    SPACE,
    TAB,
    append_byte,
    letters,
)
from condensin.interchange.fastq.scanning import line_at

TITLE, REST, SOME, WRAPPED, WRAPPED_CRLF, QUALITIES, LITERAL = range(1, 8)
"""The steps of a frame; any other byte prints itself. REST prints what is left of the bases or, after QUALITIES, of the
qualities. SOME prints as many as the next four bytes say. WRAPPED prints lines of that many while more are left.
A second QUALITIES skips the first quality, which stands in for one that a colour-space file doesn't give its primer."""
FRAMES = {"fastq": letters(b"@\1\n\2\n+\n\6\2\n"), "fasta": letters(b">\1\n\2\n")}
COUNTED_STEP = 5
"""The bytes of a step that has a count."""
ALL_LINES = 1 << 40
UP_TO_PLUS = -1


class Lines(NamedTuple):
    """The lines of bases or qualities that start at `at`, in a record that ends at `stop`."""

    text: Bytes
    at: int
    stop: int
    most: int
    """How many characters they hold; or UP_TO_PLUS for the bases of FASTQ, or ALL_LINES for those of FASTA."""


@helper
def keep_literal(out: Bytes, to: int, text: Bytes, start: int, end: int) -> int:
    """Add steps at `to` that print some text as it is. Returns the frame's new end."""
    need_room(to + 2 * (end - start) + 32 <= len(out) - PAD)
    for at in range(start, end):
        if text[at] <= LITERAL:
            to = append_byte(out, to, LITERAL)
        to = append_byte(out, to, text[at])
    return to


@helper
def keep_lines(source: Lines, target: Bytes, into: int, out: Bytes, to: int) -> tuple[int, int, int]:
    """Copy the lines' content to `target` at `into`, and describe them in the frame at `to`.

    With ALL_LINES, which is for FASTA, the blanks that end a line belong to the frame.
    Returns where they end in the text, their total length, and the frame's new end.
    """
    text = source.text
    at = source.at
    stop = source.stop
    most = source.most
    total = 0
    lines = 0
    width = 0
    ending = 0
    last_ending = 0
    is_regular = True
    first = to
    last = to  # where the last line's step is
    while at < stop and (text[at] != PLUS if most == UP_TO_PLUS else total < most):
        end, following = line_at(text, at, stop)
        while most == ALL_LINES and end > at and text[end - 1] in (SPACE, TAB):
            end = end - 1
            is_regular = False
        if end > at:
            if lines:
                follows_on = to - last == COUNTED_STEP + ending and last_ending == ending
            else:
                width = end - at
                ending = following - end
                follows_on = to == first
            is_regular = is_regular and follows_on and total == lines * width and end - at <= width
            last_ending = following - end
            copy(target, into + total, text, at, end - at)
            total = total + end - at
            lines = lines + 1
            last = to
            out[to] = SOME
            store32(out, to + 1, end - at)
            to += COUNTED_STEP
        to = keep_literal(out, to, text, end, min(following, stop))
        at = min(following, stop)
    if lines:
        # The last line becomes REST, and regular lines before it become one step.
        rest_at = last
        if is_regular and lines > 1:
            out[first] = WRAPPED + ending - 1
            rest_at = first + COUNTED_STEP
        elif is_regular:
            rest_at = first
        tail_size = to - last - COUNTED_STEP
        out[rest_at] = REST
        copy(out, rest_at + 1, out, last + COUNTED_STEP, tail_size)
        to = rest_at + 1 + tail_size
    return at, total, to
