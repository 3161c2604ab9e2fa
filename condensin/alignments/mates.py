"""The mates section: which records of a block share a name, their mate fields, and BAM's rarely used corners.

A record links to the block's next one of its name. Mate fields are then coded against that partner's placement.
"""

import numpy as np

from condensin.codecs.entropy.events import EMPTY, put
from condensin.codecs.entropy.stream_decoder import get, get_inline, open_block
from condensin.compiling.kernels import inline, kernel
from condensin.compiling.machine import bit_length, fill, hash_bits, unzigzag, zigzag
from condensin.core.arrays import Array, Ints, Record
from condensin.core.guards import require
from condensin.core.text import hash_text, same_text
from condensin.interchange.sam.records import REVERSE, Records, bin_of

STREAMS = ("mate link", "mate form", "mate contig", "mate start", "mate length", "mate quirks")
LINK, FORM, CONTIG, START, LENGTH, QUIRKS = range(len(STREAMS))
NOWHERE, AT_PARTNER, NEARBY, ELSEWHERE = range(4)
"""Where the mate is, in the low bits of the form."""
ZERO, GUESSED, OPPOSITE, CORRECTED = range(4)
"""What the template length is, in the next two."""
HAS_QUIRKS = 16


@kernel
def _link(records: Records, bounds: Ints, table: Array, links: Array) -> None:
    """Set `partner` and `links` within each block. `table` is room for a hash table of each name's last row."""
    details = records.details
    for block in range(len(bounds) - 1):
        bits = bit_length(bounds[block + 1] - bounds[block]) + 1
        fill(table, 0, 1 << bits, 255)
        for row in range(bounds[block], bounds[block + 1]):
            detail = details[row]
            slot = hash_bits(hash_text(records.names, detail.name_at, detail.name_size), bits)
            while table[slot] != EMPTY:
                other = details[table[slot]]
                if same_text(
                    records.names, detail.name_at, detail.name_size, records.names, other.name_at, other.name_size
                ):
                    links[table[slot]] = row - table[slot]
                    detail.partner = table[slot]
                    other.partner = row if other.partner < 0 else other.partner
                    break
                slot = (slot + 1) & ((1 << bits) - 1)
            table[slot] = row


def link_names(records: Records, bounds: Ints) -> Array:
    """Set each record's partner. Returns the distance from each to the next of its name, or 0."""
    links = np.zeros(len(records.places), np.int32)
    records.details["partner"] = -1
    _link(records, bounds, np.empty(4 * int(np.diff(bounds).max()), np.int32), links)
    return links


@inline
def _flag_context(place: Record, is_later: bool) -> int:
    """The flag's low six bits and those for secondary and supplementary, and whether the name came before."""
    return ((place.flag & 63) | (place.flag >> 2 & 64) | (place.flag >> 4 & 128)) * 2 + is_later


@inline
def _guess_length(place: Record, detail: Record, mate: Record, at_partner: bool) -> int:
    """From the leftmost start to the rightmost end. A mate that isn't here is taken to cover as much as this read."""
    mate_end = mate.end if at_partner else detail.mate_start + place.end - place.start
    length = min(max(place.end, mate_end) - min(place.start, detail.mate_start), (1 << 31) - 1)
    is_left = place.start < detail.mate_start or (place.start == detail.mate_start and not place.flag & REVERSE)
    return length if is_left else -length


@inline
def _length_form(length: int, guess: int) -> int:
    if length == 0:
        return ZERO
    if length == guess:
        return GUESSED
    return OPPOSITE if length == -guess else CORRECTED


@kernel
def put_mates(recorder: Record, ends: Ints, bounds: Ints, places: Array, details: Array, links: Array) -> None:
    """Record the events of each block's mates section, and in `ends` where they end."""
    for block in range(len(bounds) - 1):
        for row in range(bounds[block], bounds[block + 1]):
            place = places[row]
            detail = details[row]
            context = _flag_context(place, 0 <= detail.partner < row)
            put(recorder, LINK, context, links[row])
            mate = places[max(detail.partner, 0)]
            if detail.mate_contig == -1 and detail.mate_start == -1:
                where = NOWHERE
            elif detail.partner >= 0 and mate.contig == detail.mate_contig and mate.start == detail.mate_start:
                where = AT_PARTNER
            else:
                where = NEARBY if detail.mate_contig == place.contig else ELSEWHERE
            guess = _guess_length(place, detail, mate, where == AT_PARTNER)
            length = detail.template_length
            how = _length_form(length, guess)
            form = where | how << 2
            if 0 <= detail.bin != bin_of(place) or detail.filler != 0 or detail.long_cigar_at >= 0:
                form |= HAS_QUIRKS
            put(recorder, FORM, 2 * context + (detail.partner >= 0), form)
            if where == ELSEWHERE:
                put(recorder, CONTIG, 0, detail.mate_contig + 1)
            if where >= NEARBY:
                origin = place.start if where == NEARBY else 0
                put(recorder, START, 2 * context + (where & 1), zigzag(detail.mate_start - origin))
            if how == CORRECTED:
                put(recorder, LENGTH, 4 * (context >> 5 & 1) + where, zigzag(length - guess))
            if form & HAS_QUIRKS:
                put(recorder, QUIRKS, 0, detail.bin + 1 if detail.bin != bin_of(place) else 0)
                put(recorder, QUIRKS, 1, detail.filler)
                put(recorder, QUIRKS, 2, detail.long_cigar_at + 1)
                put(recorder, QUIRKS, 3, detail.long_cigar_span)
        ends[block + 1] = recorder.count


@kernel
def get_mates(reader: Record, bounds: Ints, stop: int, contigs: int, places: Array, details: Array) -> None:
    """Decode the rows before `stop`."""
    for block in range(len(bounds) - 1):
        open_block(reader, block)
        for row in range(bounds[block], bounds[block + 1]):
            details[row].partner = -1
        for row in range(bounds[block], min(stop, bounds[block + 1])):
            place = places[row]
            detail = details[row]
            context = _flag_context(place, detail.partner >= 0)
            link = get_inline(reader, LINK, context)
            if link:
                require(row + link < bounds[block + 1])
                details[row + link].partner = row
                detail.partner = row + link if detail.partner < 0 else detail.partner
            mate = places[max(detail.partner, 0)]
            form = get_inline(reader, FORM, 2 * context + (detail.partner >= 0))
            where = form & 3
            how = form >> 2 & 3
            contig = -1
            start = -1
            if where == AT_PARTNER:
                contig = mate.contig
                start = mate.start
            elif where >= NEARBY:
                contig = place.contig if where == NEARBY else get(reader, CONTIG, 0) - 1
                origin = place.start if where == NEARBY else 0
                start = origin + unzigzag(get(reader, START, 2 * context + (where & 1)))
            require(contig < contigs)
            detail.mate_contig = contig
            detail.mate_start = start
            guess = _guess_length(place, detail, mate, where == AT_PARTNER)
            if how == CORRECTED:
                guess += unzigzag(get(reader, LENGTH, 4 * (context >> 5 & 1) + where))
            elif how == OPPOSITE:
                guess = -guess
            detail.template_length = 0 if how == ZERO else guess
            detail.bin = -1
            detail.filler = 0
            detail.long_cigar_at = -1
            detail.long_cigar_span = 0
            detail.name_at = 0
            detail.name_size = 0
            detail.tags_at = 0
            detail.tags_size = 0
            if form & HAS_QUIRKS:
                detail.bin = (get(reader, QUIRKS, 0) & 0x1FFFF) - 1
                detail.filler = get(reader, QUIRKS, 1) & 15
                detail.long_cigar_at = (get(reader, QUIRKS, 2) & 0x3FFFFFFF) - 1
                detail.long_cigar_span = get(reader, QUIRKS, 3) & 0xFFFFFFF
