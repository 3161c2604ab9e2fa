"""Multiplies a tile of dosages by a thin matrix, straight from each variant's runs, list or states.

Both sides of a product are in *panels*: one column if it is a vector, and else OCTET columns, side by side for each
sample or variant. A panel of a tile's samples stays in the cache while the variants pass.
"""

from typing import NamedTuple

from condensin.codecs.calls import pbwt
from condensin.codecs.calls.calls import ABSENT, EXPLICIT, HAPLOID, MISSING, ORDERED, STATES, Room
from condensin.compiling.floats import OCTET, add_in_any_order, load_octet, scale_octet, store_octet
from condensin.compiling.kernels import helper, inline, kernel
from condensin.core.arrays import Array, Bytes, Record
from condensin.core.guards import require
from condensin.genotypes.giving import state_values
from condensin.genotypes.heads import FORM_MASK, HAS_EXCEPTIONS, MOVING_RUNS, STYLE_SHIFT
from condensin.genotypes.tile_decoder import (
    AS_RUNS,
    AS_STATES,
    Found,
    Readers,
    Stored,
    Variant,
    give_variant,
    next_exceptions,
    next_variant,
    open_tile_block,
)
from condensin.genotypes.tiles import Work

Values = tuple[float, float, float, float]
"""What each state counts for."""


class Product(NamedTuple):
    by_sample: Array
    """(panels, samples * width)"""
    by_row: Array
    """(panels, rows * width)"""
    width: int
    is_transposed: bool
    """Whether `by_row` is the operand and `by_sample` is added to, and not the other way round."""
    fills: Array
    """For each row, what a missing call counts for."""
    bases: Array
    """Gets each row's commonest value. The product is of the differences from it."""
    weights: Array
    """For each sample, how often it is chosen."""
    tallies: Array
    """(rows, 2), or empty. Gets the weights of the calls that aren't missing, and of their alleles."""
    met_missing: Array
    """Its one element is set if `fills` was used."""


@inline
def _value(values: Values, state: int) -> float:
    """Comparisons vectorise, where a look-up by state wouldn't."""
    low = values[1] if state == 1 else values[0]
    high = values[3] if state == 3 else values[2]
    return high if state >= 2 else low


@helper
def _use_haplotypes(product: Product, row: int, haplotypes: Array, sign: float) -> None:
    """Each of these counts for `sign`, which is 1 or -1."""
    for panel in range(len(product.by_sample)):
        samples = product.by_sample[panel]
        rows = product.by_row[panel]
        if product.width == 1 and product.is_transposed:
            term = sign * rows[row]
            for k in range(len(haplotypes)):
                samples[haplotypes[k] >> 1] += term
        elif product.width == 1:
            rows[row] += sign * _sum_of(samples, haplotypes)
        elif product.is_transposed:
            terms = scale_octet(load_octet(rows, OCTET * row), sign)
            for k in range(len(haplotypes)):
                at = OCTET * (haplotypes[k] >> 1)
                store_octet(samples, at, load_octet(samples, at) + terms)
        else:
            totals = scale_octet(load_octet(rows, OCTET * row), sign)
            for k in range(len(haplotypes)):
                totals = totals + load_octet(samples, OCTET * (haplotypes[k] >> 1))
            store_octet(rows, OCTET * row, scale_octet(totals, sign))


@inline
def _sum_of(samples: Array, haplotypes: Array) -> float:
    """Four sums go side by side, since an addition takes longer than a load."""
    first = second = third = fourth = 0.0
    whole = len(haplotypes) & ~3
    for k in range(0, whole, 4):
        first += samples[haplotypes[k] >> 1]
        second += samples[haplotypes[k + 1] >> 1]
        third += samples[haplotypes[k + 2] >> 1]
        fourth += samples[haplotypes[k + 3] >> 1]
    for k in range(whole, len(haplotypes)):
        first += samples[haplotypes[k] >> 1]
    return first + second + (third + fourth)


@helper
def _use_list(product: Product, row: int, listed: Array, values: Values) -> None:
    """`listed` has sample * 4 + state."""
    for panel in range(len(product.by_sample)):
        samples = product.by_sample[panel]
        rows = product.by_row[panel]
        if product.width == 1 and product.is_transposed:
            for k in range(len(listed)):
                samples[listed[k] >> 2] += _value(values, listed[k] & 3) * rows[row]
        elif product.width == 1:
            total = 0.0
            for k in range(len(listed)):
                total += _value(values, listed[k] & 3) * samples[listed[k] >> 2]
            rows[row] += total
        elif product.is_transposed:
            terms = load_octet(rows, OCTET * row)
            for k in range(len(listed)):
                at = OCTET * (listed[k] >> 2)
                store_octet(samples, at, load_octet(samples, at) + scale_octet(terms, values[listed[k] & 3]))
        else:
            totals = load_octet(rows, OCTET * row)
            for k in range(len(listed)):
                totals = totals + scale_octet(load_octet(samples, OCTET * (listed[k] >> 2)), values[listed[k] & 3])
            store_octet(rows, OCTET * row, totals)


@helper
def _use_states(product: Product, row: int, states: Bytes, values: Values) -> None:
    """For a vector."""
    samples = product.by_sample[0]
    if product.is_transposed:
        factor = product.by_row[0, row]
        for sample in range(len(states)):
            samples[sample] += _value(values, states[sample]) * factor
        return
    total = 0.0
    for sample in range(len(states)):
        total = add_in_any_order(total, _value(values, states[sample]) * samples[sample])
    product.by_row[0, row] += total


@helper
def _list_states(states: Bytes, listed: Array) -> int:
    """List the samples whose state isn't 0, without a branch, and return their number."""
    count = 0
    for sample in range(len(states)):
        listed[count] = sample << 2 | states[sample]
        count += states[sample] != 0
    return count


@helper
def _count_missing(work: Work, variant: Variant, samples: int) -> int:
    count = int(variant.common == MISSING)
    if variant.shape == AS_STATES:
        for sample in range(samples):
            count += variant.states[sample] == MISSING
    for k in range(variant.size):
        count += work.listed[k] & 3 == MISSING
    return count


@helper
def _use_variant(product: Product, row: int, work: Work, variant: Variant, values: Values) -> None:
    samples = len(product.weights)
    base = product.bases[row] = 0.0 if variant.shape == AS_STATES else values[variant.common]
    if variant.shape == AS_RUNS:
        carriers = work.ordering.carriers[: work.ordering.before[variant.size]]
        _use_haplotypes(product, row, carriers, -1.0 if variant.common else 1.0)
    elif variant.shape == AS_STATES and product.width == 1:
        _use_states(product, row, variant.states[:samples], values)
    else:
        count = _list_states(variant.states[:samples], work.listed) if variant.shape == AS_STATES else variant.size
        differences = (values[0] - base, values[1] - base, values[2] - base, values[3] - base)
        _use_list(product, row, work.listed[:count], differences)


@helper
def _tally(product: Product, row: int, style: int, states: Bytes) -> None:
    """As if the row had no exceptions."""
    missing = MISSING if style > ORDERED else -1
    called = 0.0
    for sample in range(len(product.weights)):
        called = add_in_any_order(called, 0.0 if states[sample] == missing else product.weights[sample])
    product.tallies[row, 0] = called
    product.tallies[row, 1] = called if style == HAPLOID else 2 * called


@helper
def _use_exceptions(
    product: Product, row: int, style: int, states: Bytes, values: Values, found: Found, listed: Array
) -> None:
    """Correct what the states counted for. `listed` is scratch."""
    for k in range(found.counts[0]):
        call = found.exceptions[k]
        state = states[call.sample]
        is_missing = call.count == 0
        further = 0
        for place in range(call.count):
            code = found.alleles[call.first + place] >> 2
            is_missing |= code == ABSENT
            further += place >= 2 and code > EXPLICIT
        change = product.fills[row] - values[state] if is_missing else float(further)
        product.met_missing[0] |= is_missing
        if change:
            listed[0] = call.sample << 2
            _use_list(product, row, listed[:1], (change, change, change, change))
        if len(product.tallies) and not (style > ORDERED and state == MISSING):
            weight = product.weights[call.sample]
            product.tallies[row, 0] -= weight * is_missing
            product.tallies[row, 1] += weight * ((0 if is_missing else call.count) - (1 if style == HAPLOID else 2))


@kernel
def multiply_tile(
    readers: Readers, stored: Stored, work: Work, target: Record, room: Room, found: Found, product: Product
) -> None:
    """Add the picked rows' share to a product. The target is one row of states, and `found` holds one's exceptions."""
    done = 0
    for block in range(len(stored.bounds) - 1):
        open_tile_block(readers, stored, work, block)
        for row in range(stored.bounds[block], stored.stops[block]):
            head = stored.heads.values[row]
            is_wanted = stored.picked[done] == row
            style = head >> STYLE_SHIFT
            values = (0.0, 1.0 if style <= ORDERED else product.fills[done], 1.0, 2.0)
            variant = next_variant(readers, stored, work, target.width, head)
            if variant.shape == AS_RUNS:
                pbwt.list_carriers(work.ordering, variant.size)
            if is_wanted and (head & HAS_EXCEPTIONS or len(product.tallies)):
                target.values = state_values(STATES, style)
                give_variant(target, room, work, variant)
            if is_wanted and style > ORDERED and not product.met_missing[0]:
                product.met_missing[0] = _count_missing(work, variant, target.width) > 0
            if is_wanted:
                _use_variant(product, done, work, variant, values)
            if is_wanted and len(product.tallies):
                _tally(product, done, style, room.matrix)
            if head & FORM_MASK == MOVING_RUNS:
                pbwt.move_carriers(work.ordering, variant.size)
            if head & HAS_EXCEPTIONS:
                found.counts[0] = found.counts[1] = 0
                next_exceptions(readers, work, target, room, style, 0 if is_wanted else -1, found)
                _use_exceptions(product, done, style, room.matrix, values, found, work.listed)
            done += is_wanted
    require(done == len(stored.picked))
