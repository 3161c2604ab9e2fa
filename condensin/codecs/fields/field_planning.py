"""Keeps a plan for each field, and codes a batch's items by those plans."""

from collections.abc import Sequence

import numpy as np

from condensin.codecs.blocks import Usage
from condensin.codecs.entropy.events import Events
from condensin.codecs.entropy.stream_encoder import column_of
from condensin.codecs.fields import fields as coding
from condensin.codecs.fields.field_batch import NOTHING, FieldBatch, Plan
from condensin.codecs.fields.field_trials import SAMPLE_VALUES, Trials
from condensin.codecs.fields.fields import (
    EARLIER,
    NUMBER,
    ROW,
    TEXT,
    Field,
    FieldSet,
    Items,
)
from condensin.codecs.ids import Codec
from condensin.compiling.kernels import kernel
from condensin.core.arrays import Array, Ints, Record
from condensin.core.pipeline import Job

REPLAN_EVERY = 64
FEWEST_FOR_TRIALS = 16


@kernel
def _survey(items: Array, counts: Ints, least: Ints) -> None:
    """Add up each field's items in `counts`, and lower `least` to its least value."""
    for at in range(len(items)):
        if items[at].field != ROW:
            counts[items[at].field] += 1
            least[items[at].field] = min(least[items[at].field], items[at].value)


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
            present = [number for number in np.flatnonzero(counts).tolist() if fields[number].kind >= NUMBER]
            if unplanned := [own for own in present if self._needs_plan(fields[own], counts[own], least[own])]:
                batch = FieldBatch(fields, rows, is_text & (not self._plain))
                self._plan(job, batch, [(own, int(counts[own]), least[own] < 0) for own in unplanned])
            plans = dict(self._plans)
        repeating = np.array([plans.get(field.name, Plan()).sources >> EARLIER > 0 for field in fields])
        batch = batch or FieldBatch(fields, rows, is_text & repeating)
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

    def _untried(self, field: Field, count: int, signed: bool) -> Plan:
        if field.kind == NUMBER:
            return Plan(base=NOTHING if signed else None, evidence=count)
        spelling = coding.ORDER1 if self._plain else coding.PLAIN
        return Plan(base=(field.name, 0), spelling=spelling, trims=int(self._plain), evidence=count)

    def _plan(self, job: Job, batch: FieldBatch, wanted: list[tuple[int, int, bool]]) -> None:
        """`wanted` has each field's number and count, and whether it is signed. All take each step side by side."""
        trials = []
        for number, count, signed in wanted:
            field = batch.fields[number]
            if self._plain or count < FEWEST_FOR_TRIALS:
                self._plans[field.name] = self._untried(field, count, signed)
            else:
                trials.append(Trials(batch, number, count, signed))
        for step in (
            Trials.try_plainest,
            lambda own: own.try_spellings(self._plans),
            lambda own: own.try_features(self._plans),
        ):
            job.hurry(step, [own for own in trials if own.is_heavy])
            for own in trials:
                if not own.is_heavy:
                    step(own)
            self._plans |= {own.field.name: own.plan for own in trials}
            trials = [own for own in trials if not own.is_done()]
