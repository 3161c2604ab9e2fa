"""A batch of fields with its dictionaries, and the plans by which it can be turned into events."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from condensin.codecs.entropy.events import EMPTY, Events, record
from condensin.codecs.fields import fields as coding
from condensin.codecs.fields.fields import (
    LISTED,
    NO_BASE,
    ROW,
    SETTINGS,
    Field,
    FieldCoder,
    FieldSet,
    Items,
    Repeats,
    put_items,
)
from condensin.compiling.kernels import kernel
from condensin.compiling.machine import bit_length, hash_bits
from condensin.core.arrays import Array, Ints, offsets_of, with_room
from condensin.core.gather import gather_runs
from condensin.core.guards import need_room
from condensin.core.text import hash_text, same_text

MAX_ENTRY = 1024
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


class FieldBatch:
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
