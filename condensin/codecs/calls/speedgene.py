"""SpeedGene (Qiao, Yip and Lange 2012): each variant in the smallest of three plain forms.

With n samples and indexes of L = ceil(log2 n) bits:

    I     two bits a sample                                                  2n
    II    lists of the rare homozygotes, the heterozygotes and the missing   L (hom + het + missing + 3)
    III   a bit a sample for the heterozygotes, and the other two lists      n + L (hom + missing + 2)

A list is its length and its indexes. Form I holds the states as they are, so it has the phase already; in the other
forms an ordered variant adds a bit for each heterozygote. Each variant starts on a byte.
"""

from condensin.codecs.calls.calls import HETEROZYGOUS, HOMOZYGOUS, MISSING, REFERENCE, state_word
from condensin.codecs.entropy.integer_codes import buffer_of, pad_to_byte, read_bits, write_bits
from condensin.compiling.kernels import helper, inline
from condensin.compiling.machine import bit_length, load32, load64, store64, trailing_zeros
from condensin.compiling.vectors import spread_bits
from condensin.core.arrays import Array, Bytes, Ints, Record
from condensin.core.guards import need_room, require

TWO_BITS, LISTS, BITMAP = range(3)


@inline
def index_bits(samples: int) -> int:
    return bit_length(samples - 1)


def form_sizes(samples: int, homozygous: int, heterozygous: int, missing: int, width: int) -> tuple[int, int, int]:
    """The bits that each form takes, by the paper's formulas."""
    return 2 * samples, width * (homozygous + heterozygous + missing + 3), samples + width * (homozygous + missing + 2)


inline(form_sizes)


@helper
def choose_form(samples: int, counts: Ints, is_ordered: bool) -> tuple[int, int]:
    """The smallest form for a variant with these counts of each state, and its size in bits."""
    either_way = counts[HETEROZYGOUS] + counts[MISSING] if is_ordered else 0
    rare = min(counts[REFERENCE], counts[HOMOZYGOUS])
    heterozygous = either_way if is_ordered else counts[HETEROZYGOUS]
    missing = 0 if is_ordered else counts[MISSING]
    plain, listed, mapped = form_sizes(samples, rare, heterozygous, missing, index_bits(samples))
    if samples < 4 or plain <= min(listed, mapped) + either_way:
        return TWO_BITS, plain
    if listed <= mapped:
        return LISTS, listed + either_way
    return BITMAP, mapped + either_way


@helper
def _write_list(bits: Record, planes: Ints, samples: int, state: int, other: int, count: int) -> None:
    """The samples that have either of two states. A list of all n samples is never the smallest form."""
    write_bits(bits, count, index_bits(samples))
    if not count:
        return
    for word in range((samples + 63) >> 6):
        members = state_word(planes, word, state, samples) | state_word(planes, word, other, samples)
        while members:
            write_bits(bits, 64 * word + trailing_zeros(members), index_bits(samples))
            members &= members - 1


@inline
def _write_plane(bits: Record, word: int, place: int, size: int) -> None:
    """Write word number `place` of a bitmap of `size` bytes that starts at the current position."""
    need_room(bits.bit_at + 8 * size <= bits.bit_end)
    store64(buffer_of(bits), (bits.bit_at >> 3) + 8 * place, word)


@helper
def write_variant(
    bits: Record, planes: Ints, samples: int, counts: Ints, form: int, common: int, is_ordered: bool
) -> None:
    """`common` is the state of the commoner homozygote. A bitmap has its first sample in the lowest bit."""
    pad_to_byte(bits)
    size = (samples + 7) >> 3
    words = (samples + 63) >> 6
    if form == TWO_BITS:
        for plane in range(2):
            for word in range(words):
                _write_plane(bits, planes[plane, word], word, size)
            bits.bit_at += 8 * size
        return
    other = MISSING if is_ordered else HETEROZYGOUS  # in an ordered variant, this state is heterozygous too
    missing = 0 if is_ordered else counts[MISSING]
    if form == BITMAP:
        for word in range(words):
            mixed = state_word(planes, word, HETEROZYGOUS, samples) | state_word(planes, word, other, samples)
            _write_plane(bits, mixed, word, size)
        bits.bit_at += 8 * size
    else:
        _write_list(bits, planes, samples, HETEROZYGOUS, other, counts[HETEROZYGOUS] + counts[MISSING] - missing)
    rare = HOMOZYGOUS - common
    _write_list(bits, planes, samples, rare, rare, counts[rare])
    _write_list(bits, planes, samples, MISSING, MISSING, missing)
    if not is_ordered:
        return
    for word in range(words):
        members = planes[0, word] ^ planes[1, word]
        while members:
            write_bits(bits, planes[0, word] >> trailing_zeros(members) & 1, 1)
            members &= members - 1


@helper
def read_lists(bits: Record, samples: int, form: int, common: int, is_ordered: bool, listed: Array) -> int:
    """Read the lists of form II or III into `listed`, as sample * 4 + state, and return their length.

    In form II, the heterozygotes get their phase too.
    """
    used = 0
    heterozygotes = 0
    bits.bit_at = (bits.bit_at + 7) & ~7
    for kind in range(0 if form == LISTS else 1, 3):
        count = read_bits(bits, index_bits(samples))
        state = (HETEROZYGOUS, HOMOZYGOUS - common, MISSING)[kind]
        require(used + count <= samples)
        for k in range(used, used + count):
            listed[k] = read_bits(bits, index_bits(samples)) << 2 | state
            require(listed[k] >> 2 < samples)
        used += count
        if kind == 0:
            heterozygotes = count
    if is_ordered:
        for k in range(heterozygotes):
            listed[k] -= read_bits(bits, 1)
    return used


@helper
def read_dense(
    bits: Record, samples: int, form: int, common: int, is_ordered: bool, listed: Array, states: Bytes
) -> None:
    """Read form I or III into a padded array of states."""
    data = buffer_of(bits)
    at = (bits.bit_at + 7) >> 3
    size = (samples + 7) >> 3
    bits.bit_at = 8 * (at + size * (2 if form == TWO_BITS else 1))
    require(bits.bit_at <= bits.bit_end)
    if form == TWO_BITS:
        for k in range(0, size, 4):
            spread_bits(states, 8 * k, load32(data, at + k), load32(data, at + size + k))
        return
    for k in range(0, size, 4):
        mixed = load32(data, at + k)
        spread_bits(states, 8 * k, ~mixed if common else 0, -1 if common else mixed)
    for k in range(read_lists(bits, samples, form, common, is_ordered, listed)):
        states[listed[k] >> 2] = listed[k] & 3
    if not is_ordered:
        return
    for word in range(0, size, 7):
        members = load64(data, at + word) & ((1 << min(56, samples - 8 * word)) - 1)
        while members:
            states[8 * word + trailing_zeros(members)] = HETEROZYGOUS - read_bits(bits, 1)
            members &= members - 1
