"""Chooses how each field is predicted and spelt, by trials on a sample, and codes a batch's items that way."""

import copy
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from condensin.codecs import zstd
from condensin.codecs.blocks import Usage
from condensin.codecs.entropy.events import CONTEXT_BITS, EMPTY, VALUE_BITS, Events, estimate, record
from condensin.codecs.entropy.stream_encoder import column_of
from condensin.codecs.entropy.training import static_bits
from condensin.codecs.fields import fields as coding
from condensin.codecs.fields import tokens
from condensin.codecs.fields.fields import (
    EARLIER,
    GIVEN,
    GIVEN_TEXT,
    LAST,
    LISTED,
    NO_BASE,
    NUMBER,
    PARTNER,
    ROW,
    SETTINGS,
    TEXT,
    Field,
    FieldCoder,
    FieldSet,
    Items,
    Repeats,
    put_items,
)
from condensin.codecs.ids import Codec
from condensin.compiling.kernels import kernel
from condensin.compiling.machine import bit_length, hash_bits
from condensin.core.arrays import Array, Ints, Record, offsets_of, run_bounds, with_room
from condensin.core.gather import gather_runs
from condensin.core.guards import need_room
from condensin.core.pipeline import Job
from condensin.core.text import hash_text, same_text

SAMPLE_VALUES = 3000
SAMPLE_BYTES = 80_000
NEIGHBOURS = 5
"""How many of the fields that come before one are tried as its features."""
NEGLIGIBLE = 0.02
"""Bits a value below which nothing more is tried."""
MARGIN = 0.985
"""A later candidate, which is a slower or more complex one, must beat the best so far by this factor."""
TIE = 1.005
REPLAN_EVERY = 64
DICTIONARY_BITS = 3.0
"""About what a character of a dictionary takes."""
MAX_ENTRY = 1024
LOOK_BACK = np.arange(1, 24)
"""The distances, in items, at which a field's neighbours are looked for."""
FEWEST_FOR_TRIALS = 16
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
Feature = tuple[str, int]
"""A field's name, and 0 for its last value or 1 for the one before. Names outlast a batch's numbering."""
NOTHING: Feature = ("", 0)


class Plan(NamedTuple):
    base: Feature | None = NOTHING
    context: Feature = NOTHING
    second_context: Feature = NOTHING
    spelling: int = coding.ORDER1
    trims: int = 0
    sources: int = 0
    deltas: int = 0
    evidence: int = 0
    """How many values the plan was made from."""
    constant: bool = False
    """Whether the field hardly varies, and so can tell nothing about others."""


@kernel
def _survey(items: Array, counts: Ints, least: Ints) -> None:
    """Add up each field's items in `counts`, and lower `least` to its least value."""
    for at in range(len(items)):
        if items[at].field != ROW:
            counts[items[at].field] += 1
            least[items[at].field] = min(least[items[at].field], items[at].value)


@kernel
def _identify(rows: Items, wanted: Array, table: Array, identities: Array, firsts: Ints, counts: Ints) -> int:
    """Number the distinct texts of the wanted fields, and return how many there are.

    It leaves each item's number in `identities`, and each number's first item and count in `firsts` and `counts`.
    `table` is an empty hash table.
    """
    bits = bit_length(len(table) - 1)
    found = 0
    for at in range(len(rows.items)):
        item = rows.items[at]
        if item.field == ROW or not wanted[item.field]:
            continue
        slot = hash_bits(hash_text(rows.text, item.value, item.size) ^ item.field, bits)
        while table[slot] != EMPTY:
            other = rows.items[firsts[table[slot]]]
            if other.field == item.field and same_text(
                rows.text, item.value, item.size, rows.text, other.value, other.size
            ):
                break
            slot = (slot + 1) & (len(table) - 1)
        if table[slot] == EMPTY:
            need_room(found < len(firsts))
            table[slot] = found
            firsts[found] = at
            counts[found] = 0
            found += 1
        identities[at] = table[slot]
        counts[table[slot]] += 1
    return found


class _Batch:
    """A batch's items, with the texts that recur in each of some fields, commonest first."""

    def __init__(self, fields: Sequence[Field], rows: Items, wanted: Array) -> None:
        self.fields = fields
        self.rows = rows
        self.numbers = {field.name: number for number, field in enumerate(fields)}
        self.identities = np.empty(len(rows.items), np.int32)

        def attempt(size: int) -> tuple[Ints, Ints]:
            firsts = np.empty(size, np.int64)
            counts = np.empty(size, np.int64)
            table = np.full(2 << size.bit_length(), EMPTY, np.int32)
            found = _identify(rows, wanted, table, self.identities, firsts, counts) if wanted.any() else 0
            return firsts[:found], counts[:found]

        firsts, counts = with_room(min(len(rows.items), 60_000) if wanted.any() else 0, attempt)
        distinct = rows.items[firsts]
        listed = np.flatnonzero((counts > 2) & (distinct["size"] <= MAX_ENTRY))
        listed = listed[np.lexsort((-counts[listed], distinct["field"][listed]))]
        self.listed = distinct[listed]
        self.entry_counts = np.bincount(self.listed["field"], minlength=len(fields))
        self.entries = np.full(len(firsts), -1, np.int32)
        self.entries[listed] = np.arange(len(listed)) - offsets_of(self.entry_counts)[self.listed["field"]]
        self._settings: dict[Plan, tuple[int, ...]] = {}

    def settings(self, plan: Plan) -> tuple[int, ...]:
        """The plan's values of PLANNED. A field that this batch lacks counts as zero."""
        if plan not in self._settings:
            features = (
                NO_BASE if feature is None else 2 * self.numbers.get(feature[0], 0) + feature[1] for feature in plan[:3]
            )
            self._settings[plan] = (*features, plan.spelling, plan.trims, plan.sources, plan.deltas)
        return self._settings[plan]

    def field_set(self, plans: Mapping[str, Plan]) -> FieldSet:
        unplanned = Plan()
        rows = [(field.kind, *self.settings(plans.get(field.name, unplanned))) for field in self.fields]
        table = np.array(rows, np.int64).T.copy()
        lists = table[SETTINGS.index("sources")] >> LISTED & 1
        deltas = table[-1].copy()
        table[-1] = self.entry_counts * lists
        listed = self.listed[lists[self.listed["field"]] == 1]
        entries, bounds = gather_runs(self.rows.text, listed["value"], listed["size"])
        fields = FieldSet([field.name for field in self.fields], table, entries, np.diff(bounds))
        fields.table["deltas"] = deltas
        return fields

    @cached_property
    def has_partners(self) -> bool:
        items = self.rows.items
        return bool(((items["field"] == ROW) & (items["value"] > 0)).any())

    @cached_property
    def unplanned(self) -> FieldSet:
        return self.field_set({})

    def events(self, fields: FieldSet, rows: Items, identities: Array, guess: int) -> Events:
        def emit(recorder: Any, bounds: Ints) -> None:
            coder = FieldCoder(fields)
            repeats = Repeats(identities, self.entries, np.zeros(len(self.entries), np.int64))
            put_items(recorder, bounds, rows, repeats, coder.state, coder.fields)

        return record(len(rows.bounds) - 1, guess, emit)


def _sample_places(items: Array, number: int, count: int) -> Ints:
    """Where some of a field's `count` items are: those from the middle of the batch, if it has enough there."""
    owners = items["field"]
    density = len(owners) / count
    first = max(0, int(len(owners) - 1.2 * density * SAMPLE_VALUES) // 2)
    places = first + np.flatnonzero(owners[first : len(owners) - first] == number)
    if len(places) < min(count, SAMPLE_VALUES) // 2:
        places = np.flatnonzero(owners == number)
    within_budget = np.searchsorted(np.cumsum(items["size"][places]), SAMPLE_BYTES)
    return places[: min(SAMPLE_VALUES, 8 + within_budget)]


def _fields_before(owners: Array, places: Ints, fields: int) -> list[int]:
    """The fields whose items come shortly before these places, the most often and nearest first."""
    some_places = places[:: len(places) // 64 + 1, None]
    before = owners[np.maximum(some_places - LOOK_BACK, 0)]
    weights = np.tile(1 / LOOK_BACK, len(before))
    nearness = np.bincount(before.ravel() + 1, weights, fields + 1)[1:]  # shifted by one, since ROW is -1
    return [int(other) for other in np.argsort(-nearness, kind="stable") if nearness[other]]


class _Trials:
    """Finds the best plan for one field."""

    def __init__(self, batch: _Batch, plans: Mapping[str, Plan], number: int, count: int, signed: bool) -> None:
        self.batch = batch
        self.number = number
        self.field = batch.fields[number]
        self.count = count
        self.signed = signed
        owners = batch.rows.items["field"]
        places = _sample_places(batch.rows.items, number, count)
        self.values = len(places)
        self.places = places

        near = [other for other in _fields_before(owners, places, len(batch.fields)) if other != number]
        self.given = [other for other in near if batch.fields[other].kind <= GIVEN_TEXT][:8]
        self.near = [other for other in near if batch.fields[other].kind > GIVEN_TEXT]
        self.near = [other for other in self.near if not plans.get(batch.fields[other].name, Plan()).constant]
        self.near = self.near[: 2 * NEIGHBOURS if self.field.kind == TEXT else NEIGHBOURS]

        keep = np.zeros(len(batch.fields) + 1, bool)
        keep[[number, ROW, *self.given, *self.near]] = True
        first = max(0, places[0] - 64)
        chosen = first + np.flatnonzero(keep[owners[first : places[-1] + 1]])
        self.sample = Items(batch.rows.items[chosen], np.array([0, len(chosen)]), batch.rows.text)
        self.identities = batch.identities[chosen]
        self._silence(plans)
        self.best = Plan()
        self.bits = np.inf
        self.tried = 0

    def _silence(self, plans: Mapping[str, Plan]) -> None:
        """Turn the other fields into given ones, so that a trial codes this field alone."""
        self.fields = copy.copy(self.batch.unplanned)
        self.fields.ring_words = coding.RING_WORDS
        table = self.fields.table = self.fields.table.copy()
        table["ring"][self.number] = 0
        table["stream"][self.number] = 0
        self.text_fields = [other for other in self.near if table["kind"][other] == TEXT]
        table["kind"][self.near] = np.where(table["kind"][self.near] == TEXT, GIVEN_TEXT, GIVEN)
        self.listing = [o for o in self.text_fields if plans.get(self.batch.fields[o].name, Plan()).sources >> LISTED]

    def show_entries(self) -> None:
        """From now on, the fields with dictionaries give their entry numbers in place of their text."""
        items = self.sample.items
        for other in self.listing:
            mine = items["field"] == other
            items["value"][mine] = self.batch.entries[self.identities[mine]] + 1
            self.fields.table["kind"][other] = GIVEN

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

    def consider(self, plans: Iterable[Plan]) -> None:
        """Try each plan on the sample, and keep the best so far."""
        for plan in plans:
            if self.is_done():
                return
            bits = estimate(self.events(plan)) + self._dictionary_bits(plan)
            self.tried += 1
            if bits < self.bits * MARGIN:
                self.best = plan
                self.bits = bits

    def _take_if_no_worse(self, plan: Plan) -> None:
        bits = estimate(self.events(plan)) + self._dictionary_bits(plan)
        if bits < self.bits * TIE:
            self.best = plan

    def features(self, numbers: Iterable[int]) -> list[Feature]:
        return [(self.batch.fields[number].name, 0) for number in numbers]

    def numeric_features(self) -> list[Feature]:
        kinds = self.fields.table["kind"]
        others = self.features(other for other in [*self.given, *self.near] if kinds[other] == GIVEN)
        return [(self.field.name, 0), *others, (self.field.name, 1)]

    def plan_number(self) -> None:
        self.show_entries()
        features = self.numeric_features()
        plain = Plan(base=NOTHING if self.signed else None)
        self.consider([plain, *(plain._replace(base=feature) for feature in features)])
        if self.count < FEWEST_FOR_CONTEXTS:
            return
        for start in dict.fromkeys([plain, self.best]):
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

    def plan_text(self) -> None:
        """The best model, unless zstd does better on the plain text."""
        own = Plan(base=(self.field.name, 0))
        self.consider([own._replace(sources=1 << LISTED), own._replace(sources=1 << LAST)])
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
        if self.best.sources >> LISTED and self.best.base == own.base:
            self.show_entries()
            starts = dict.fromkeys([self.best, self.best._replace(sources=1 << LISTED)])
            self.consider(
                start._replace(context=feature) for start in starts for feature in self.numeric_features()[:-1]
            )

    def _plan_deltas(self) -> None:
        """For each token that is often a number, try coding it as a step. Any gain is enough."""
        places = self.events(self.best) >> VALUE_BITS
        slots = np.bincount(places[places >> CONTEXT_BITS == tokens.HIGH] & tokens.LAST_TOKEN)
        for slot in np.flatnonzero(slots > self.values // 200).tolist():
            bits = self.bits
            self.bits /= MARGIN
            self.consider([self.best._replace(deltas=self.best.deltas | 1 << slot)])
            self.bits = min(self.bits, bits)


def _codecs_of(field: Record) -> list[Codec]:
    """What `info` shows for a row of a FieldSet's table."""
    if field["kind"] == NUMBER:
        return [Codec.NUMBERS]
    if field["spelling"] == coding.PLAIN:
        return [Codec.ZSTD]
    codecs = [Codec.TOKENS if field["spelling"] >= coding.TOKENS else Codec.CHARACTERS]
    if field["entry_count"]:
        codecs.append(Codec.DICTIONARY)
    return codecs


class FieldEncoder:
    """Turns each batch's items into events. A field's plan is kept from batch to batch, so that models stay good."""

    def __init__(self, plain: bool = False) -> None:
        """`plain` skips the trials, for values that go to zstd as they are."""
        self._plain = plain
        self._plans: dict[str, Plan] = {}

    def encode(self, job: Job, fields: Sequence[Field], rows: Items, usage: Usage) -> tuple[FieldSet, Events]:
        counts = np.zeros(len(fields), np.int64)
        least = np.zeros(len(fields), np.int64)
        _survey(rows.items, counts, least)
        is_text = np.array([field.kind == TEXT for field in fields])
        batch = None
        with job.turn(self):
            if job.number % REPLAN_EVERY == 0:
                self._plans = {}
            for number, field in enumerate(fields):
                if field.kind >= NUMBER and counts[number] and self._needs_plan(field, counts[number], least[number]):
                    batch = batch or _Batch(fields, rows, is_text & (not self._plain))
                    self._plans[field.name] = self._plan(batch, number, int(counts[number]), least[number] < 0)
            plans = dict(self._plans)
        repeating = np.array([plans.get(field.name, Plan()).sources >> EARLIER > 0 for field in fields])
        batch = batch or _Batch(fields, rows, is_text & repeating)
        chosen = batch.field_set(plans)
        for field, row, count in zip(fields, chosen.table, counts, strict=True):
            if field.kind >= NUMBER and count:
                usage.add(column_of(field.name), 0, _codecs_of(row))
        guess = 2 * len(rows.items) + int(rows.items["size"].sum())
        return chosen, batch.events(chosen, rows, batch.identities, guess)

    def _needs_plan(self, field: Field, count: int, least: int) -> bool:
        plan = self._plans.get(field.name)
        if plan is None or (plan.base is None and least < 0):
            return True
        return plan.evidence < SAMPLE_VALUES and count > 8 * plan.evidence

    def _plan(self, batch: _Batch, number: int, count: int, signed: bool) -> Plan:
        field = batch.fields[number]
        if self._plain or count < FEWEST_FOR_TRIALS:
            if field.kind == NUMBER:
                return Plan(base=NOTHING if signed else None, evidence=count)
            spelling = coding.ORDER1 if self._plain else coding.PLAIN
            return Plan(base=(field.name, 0), spelling=spelling, trims=int(self._plain), evidence=count)
        trials = _Trials(batch, self._plans, number, count, signed)
        if field.kind == NUMBER:
            trials.plan_number()
        else:
            trials.plan_text()
        return trials.best._replace(evidence=count, constant=trials.tried == 1)
