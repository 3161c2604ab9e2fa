"""Chooses how a field is predicted and spelt, by trials on a sample."""

import copy
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from condensin.codecs import zstd
from condensin.codecs.entropy.events import CONTEXT_BITS, VALUE_BITS, estimate
from condensin.codecs.entropy.training import static_bits
from condensin.codecs.fields import fields as coding
from condensin.codecs.fields import tokens
from condensin.codecs.fields.field_batch import NOTHING, Feature, FieldBatch, Plan
from condensin.codecs.fields.fields import (
    EARLIER,
    GIVEN,
    GIVEN_TEXT,
    LAST,
    LISTED,
    NUMBER,
    PARTNER,
    ROW,
    SETTINGS,
    TEXT,
    Items,
)
from condensin.compiling.kernels import kernel
from condensin.core.arrays import Array, Ints, run_bounds
from condensin.core.gather import gather_runs

SAMPLE_VALUES = 3000
SAMPLE_BYTES = 80_000
HEAVY_FROM = 2500
"""Trials on fewer values and bytes are mostly Python, in which threads would only hinder each other."""
NEIGHBOURS = 5
"""How many of the fields that come before one are tried as its features."""
NEGLIGIBLE = 0.02
"""Bits a value below which nothing more is tried."""
MARGIN = 0.985
"""A later candidate, which is a slower or more complex one, must beat the best so far by this factor."""
TIE = 1.005
DICTIONARY_BITS = 3.0
"""About what a character of a dictionary takes."""
LOOK_BACK = np.arange(1, 24)
"""The distances, in items, at which a field's neighbours are looked for."""
FEWEST_FOR_CONTEXTS = 200
"""Fewer numbers than this can't pay for the tables of their contexts."""
PLAIN_MARGIN = 0.97
PARTNER_MARGIN = 0.75
"""Fields that repeat an earlier row share the cost of naming it, which the trial of one field can't see."""
TRIAL_LEVEL = 9
FRAME_BYTES = 12
"""What a frame takes besides its content. A block's plain fields share one."""
TRIFLING_BITS = 4000
"""A field of a batch that zstd makes smaller than this isn't worth the trials of spellings."""
PLANNED = [*SETTINGS[1:-1], "deltas"]


@kernel
def _find_items(items: Array, first: int, last: int, wanted: Array, places: Ints) -> int:
    """Fill `places` with those of the items in a range whose fields are `wanted`, and count them. ROW is the last."""
    found = 0
    for at in range(first, last):
        field = items[at].field
        places[found] = at
        found += wanted[len(wanted) - 1 if field == ROW else field]
    return found


def _places_of(batch: FieldBatch, numbers: Sequence[int], first: int, last: int) -> Ints:
    wanted = np.zeros(len(batch.fields) + 1, np.uint8)
    wanted[numbers] = 1
    places = np.empty(last - first, np.int64)
    return places[: _find_items(batch.rows.items, first, last, wanted, places)].copy()


def _sample_places(batch: FieldBatch, number: int, count: int) -> Ints:
    """Where some of a field's `count` items are: those from the middle of the batch, if it has enough there."""
    items = batch.rows.items
    density = len(items) / count
    first = max(0, int(len(items) - 1.2 * density * SAMPLE_VALUES) // 2)
    places = _places_of(batch, [number], first, len(items) - first)
    if len(places) < min(count, SAMPLE_VALUES) // 2:
        places = _places_of(batch, [number], 0, len(items))
    within_budget = np.searchsorted(np.cumsum(items["size"][places]), SAMPLE_BYTES)
    return places[: min(SAMPLE_VALUES, 8 + within_budget)]


def _fields_before(owners: Array, places: Ints, fields: int) -> list[int]:
    """The fields whose items come shortly before these places, the most often and nearest first."""
    some_places = places[:: len(places) // 64 + 1, None]
    before = owners[np.maximum(some_places - LOOK_BACK, 0)]
    weights = np.tile(1 / LOOK_BACK, len(before))
    nearness = np.bincount(before.ravel() + 1, weights, fields + 1)[1:]  # shifted by one, since ROW is -1
    return [int(other) for other in np.argsort(-nearness, kind="stable") if nearness[other]]


class Trials:
    """Finds the best plan for one field, in three steps. Each step uses what the one before found of other fields."""

    def __init__(self, batch: FieldBatch, number: int, count: int, signed: bool) -> None:
        self.batch = batch
        self.number = number
        self.field = batch.fields[number]
        self.count = count
        self.places = _sample_places(batch, number, count)
        self.values = len(self.places)
        text_bytes = batch.rows.items["size"][self.places].sum() if self.field.kind == TEXT else 0
        self.is_heavy = self.values + text_bytes >= HEAVY_FROM
        self.plain = Plan(base=(self.field.name, 0) if self.field.kind == TEXT else NOTHING if signed else None)
        self.best = Plan()
        self.bits = np.inf
        self.is_constant = False
        self._known_bits: dict[Plan, float] = {}

    @property
    def plan(self) -> Plan:
        return self.best._replace(evidence=self.count, constant=self.is_constant)

    def _take_sample(self, others: Sequence[int]) -> None:
        """The other fields become given ones, so that a trial codes this field alone."""
        batch = self.batch
        chosen = _places_of(batch, [self.number, ROW, *others], max(0, self.places[0] - 64), self.places[-1] + 1)
        self.sample = Items(batch.rows.items[chosen], np.array([0, len(chosen)]), batch.rows.text)
        self.identities = batch.identities[chosen]
        self.fields = copy.copy(batch.unplanned)
        self.fields.ring_words = coding.RING_WORDS
        table = self.fields.table = self.fields.table.copy()
        table["ring"][self.number] = 0
        table["stream"][self.number] = 0
        table["kind"][others] = [
            GIVEN_TEXT if batch.fields[own].kind in (TEXT, GIVEN_TEXT) else GIVEN for own in others
        ]

    def try_plainest(self) -> None:
        """The first step, after which a constant field is done."""
        self._take_sample([])
        self.consider([self.plain._replace(sources=1 << LISTED) if self.field.kind == TEXT else self.plain])
        self.is_constant = self.is_done()

    def try_spellings(self, plans: Mapping[str, Plan]) -> None:
        """The second step. `plans` say which fields are constant, and so of no use to this one."""
        fields = self.batch.fields
        before = _fields_before(self.batch.rows.items["field"], self.places, len(fields))
        self.given = [other for other in before if fields[other].kind <= GIVEN_TEXT][:8]
        near = [other for other in before if other != self.number and fields[other].kind > GIVEN_TEXT]
        near = [other for other in near if not plans.get(fields[other].name, Plan()).constant]
        self.near = near[: 2 * NEIGHBOURS if self.field.kind == TEXT else NEIGHBOURS]
        self.text_fields = [other for other in self.near if fields[other].kind == TEXT]
        self._take_sample([*self.given, *self.near])
        if self.field.kind == TEXT:
            self._plan_text()

    def try_features(self, plans: Mapping[str, Plan]) -> None:
        """The last step. `plans` say which fields have dictionaries, whose entry numbers then stand for their text."""
        items = self.sample.items
        for other in self.text_fields:
            if plans.get(self.batch.fields[other].name, Plan()).sources >> LISTED:
                mine = items["field"] == other
                items["value"][mine] = self.batch.entries[self.identities[mine]] + 1
                self.fields.table["kind"][other] = GIVEN
        if self.field.kind == NUMBER:
            self._plan_number()
        elif self.best.sources >> LISTED and self.best.base == self.plain.base:
            starts = dict.fromkeys([self.best, self.best._replace(sources=1 << LISTED)])
            self.consider(
                start._replace(context=feature) for start in starts for feature in self.numeric_features()[:-1]
            )

    def events(self, plan: Plan) -> Ints:
        self.fields.table[PLANNED][self.number] = self.batch.settings(plan)
        return self.batch.events(self.fields, self.sample, self.identities, SAMPLE_BYTES + 4 * SAMPLE_VALUES).values

    def is_done(self) -> bool:
        return bool(self.bits < NEGLIGIBLE * self.values + 16)

    def _dictionary_bits(self, plan: Plan) -> float:
        """The sample's share of them."""
        if not plan.sources >> LISTED:
            return 0
        sizes = self.batch.listed["size"][self.batch.listed["field"] == self.number]
        return float(DICTIONARY_BITS * (sizes + 2).sum() * self.values / self.count)

    def _bits_of(self, plan: Plan) -> float:
        if plan not in self._known_bits:
            self._known_bits[plan] = estimate(self.events(plan)) + self._dictionary_bits(plan)
        return self._known_bits[plan]

    def consider(self, plans: Iterable[Plan]) -> None:
        """Try each plan on the sample, and keep the best so far."""
        for plan in plans:
            if self.is_done():
                return
            bits = self._bits_of(plan)
            if bits < self.bits * MARGIN:
                self.best = plan
                self.bits = bits

    def _take_if_no_worse(self, plan: Plan) -> None:
        if self._bits_of(plan) < self.bits * TIE:
            self.best = plan

    def features(self, numbers: Iterable[int]) -> list[Feature]:
        return [(self.batch.fields[number].name, 0) for number in numbers]

    def numeric_features(self) -> list[Feature]:
        kinds = self.fields.table["kind"]
        others = self.features(other for other in [*self.given, *self.near] if kinds[other] == GIVEN)
        return [(self.field.name, 0), *others, (self.field.name, 1)]

    def _plan_number(self) -> None:
        features = self.numeric_features()
        self.consider(self.plain._replace(base=feature) for feature in features)
        if self.count < FEWEST_FOR_CONTEXTS:
            return
        for start in dict.fromkeys([self.plain, self.best]):
            self.consider(start._replace(context=feature) for feature in features)
        start = self.best
        if start.context != NOTHING:
            self.consider(start._replace(second_context=feature) for feature in features if feature != start.context)

    def _plain_bits(self) -> float:
        """What zstd makes of the sample's texts, block by block."""
        items = self.batch.rows.items[self.places]
        text, bounds = gather_runs(self.batch.rows.text, items["value"], items["size"] + 1)
        text[bounds[1:] - 1] = 0
        edges = bounds[run_bounds(self.batch.rows.bounds.searchsorted(self.places, "right"))]
        frames = zstd.compress_each(text, edges, TRIAL_LEVEL)[1]
        return float(8 * (frames[-1] - FRAME_BYTES * (len(frames) - 1)))

    def _bits_with_tables(self) -> float:
        """The best plan's bits. The tables are paid for in full only if the sample is all of the batch."""
        share = self.values / self.count
        stored = static_bits(self.events(self.best)) + self._dictionary_bits(self.best)
        return float(self.bits + share * max(0.0, stored - self.bits))

    def _plan_text(self) -> None:
        """The best model, unless zstd does better on the plain text."""
        own = self.plain
        self.consider([own._replace(sources=1 << LAST)])
        if self.is_done():
            return
        plain_bits = self._plain_bits()
        if plain_bits * self.count > TRIFLING_BITS * self.values:
            self._plan_spelling(own)
        margin = PARTNER_MARGIN if self.best.sources & (1 << PARTNER | 1 << EARLIER) else PLAIN_MARGIN
        if plain_bits < margin * self._bits_with_tables():
            self.best = own._replace(spelling=coding.PLAIN)

    def _plan_spelling(self, own: Plan) -> None:
        unspelt = self.best
        unspelt_bits = self.bits
        own = own._replace(sources=1 << PARTNER | 1 << LAST)
        self.bits = np.inf
        self.consider(own._replace(spelling=spelling) for spelling in (coding.TOKENS, coding.WORDS))
        self._plan_deltas()
        self.consider(own._replace(spelling=spelling) for spelling in range(coding.TOKENS))
        self.consider(own._replace(spelling=spelling, trims=1) for spelling in (coding.ORDER2, coding.POSITION))
        kinds = self.fields.table["kind"]
        for other in [*self.text_fields[:NEIGHBOURS], *(other for other in self.given if kinds[other] == GIVEN_TEXT)]:
            based = own._replace(base=self.features([other])[0])
            self.consider([based._replace(spelling=coding.ALIGNED, trims=trims) for trims in (1, 0)])
            if other in self.text_fields:
                self.consider([based._replace(spelling=coding.TOKENS)])
        spelt = self.best
        near = 1 << PARTNER | 1 << EARLIER
        choices = (
            0,
            1 << PARTNER,
            near,
            near | 1 << LAST,
            1 << LISTED,
            1 << LISTED | 1 << LAST,
            1 << LISTED | 1 << PARTNER,
            spelt.sources,
            near | 1 << LAST | 1 << LISTED,
        )
        self.bits = np.inf
        self.consider(spelt._replace(sources=sources) for sources in choices)
        if self.batch.has_partners:  # the sample may lie where none is within reach
            sources = self.best.sources | (near if self.best.sources else 1 << PARTNER)
            self._take_if_no_worse(self.best._replace(sources=sources))
        if unspelt_bits < self.bits:
            self.best = unspelt
            self.bits = unspelt_bits

    def _plan_deltas(self) -> None:
        """For each token that is often a number, try coding it as a step. Any gain is enough."""
        places = self.events(self.best) >> VALUE_BITS
        slots = np.bincount(places[places >> CONTEXT_BITS == tokens.HIGH] & tokens.LAST_TOKEN)
        for slot in np.flatnonzero(slots > self.values // 200).tolist():
            bits = self.bits
            self.bits /= MARGIN
            self.consider([self.best._replace(deltas=self.best.deltas | 1 << slot)])
            self.bits = min(self.bits, bits)
