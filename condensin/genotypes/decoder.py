"""Decodes the groups of a genotype archive, for some rows of one part."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from condensin.codecs.bundle import Bundle
from condensin.codecs.fields.fields import Field, FieldCoder, FieldSet
from condensin.core.arrays import (
    MAX_DECODED,
    Array,
    Ints,
    claimed,
    offsets_of,
    padded,
    padded_copy,
    with_room,
)
from condensin.core.errors import DamagedArchiveError
from condensin.core.ragged import Ragged
from condensin.format.reader import BlockTable, Part
from condensin.genotypes import derived, values, variants
from condensin.genotypes.facts import VARIANTS, VariantFacts
from condensin.index.selection import Run, blocks_holding, cut_runs, places_in
from condensin.interchange.vcf.vcf_parse import Lines, no_lines
from condensin.interchange.vcf.vcf_sites import PLACE
from condensin.kind.fields import open_fields
from condensin.kind.sections import load_shared


class Schema(NamedTuple):
    fields: FieldSet
    registry: values.Registry


def _place_schema(bundle: Bundle) -> FieldSet:
    return FieldSet.load(variants.PLACE_FIELDS, bundle, "fields")


def keyed_schema(bundle: Bundle, fixed: Sequence[Field], listing: Callable[[Any], list[Field]]) -> Schema:
    registry = values.restore(bundle, len(fixed))
    return Schema(FieldSet.load(listing(bundle.head), bundle, "fields"), registry)


def _variant_schema(bundle: Bundle) -> tuple[Schema, derived.Rules | None]:
    schema = keyed_schema(bundle, variants.FIXED_FIELDS, variants.variant_fields)
    return schema, derived.load_rules(bundle.head["rules"]) if "rules" in bundle.head else None


def contig_names(part: Part) -> Ragged:
    return part.cached("contigs", lambda: Ragged.from_strings(part.facts(VariantFacts).contigs))


def decode_places(run: Run) -> tuple[Array, Ints]:
    """The places of a run's rows, and those of them that it selects."""
    fields = load_shared(run.table, "schema", _place_schema)
    bounds = offsets_of(run.table["rows"])
    reader = open_fields(run.table, fields)
    coder = FieldCoder(fields)
    places = claimed(bounds[-1], PLACE)[: bounds[-1]]
    variants.get_places(
        reader.record, coder.state, coder.fields, bounds, len(run.part.facts(VariantFacts).contigs), places
    )
    picked = run.candidates().copy()
    return places, picked if run.keys is None else picked[: variants.pick_places(places, picked, run.keys)]


def decode_lines(run: Run, places: Array, picked: Ints) -> Lines:
    """The first eight columns and the tails of the picked rows."""
    if not len(picked):
        return no_lines()
    table = run.part.group(VARIANTS).table(run.table["number"])
    if (table["rows"] != run.table["rows"]).any():
        raise DamagedArchiveError("the blocks of variants don't line up with those of places")
    schema, rules = load_shared(table, "schema", _variant_schema)
    names = contig_names(run.part)
    reader = open_fields(table, schema.fields)
    stop = int(picked[-1]) + 1
    contigs = (padded_copy(names.values), names.offsets)

    def attempt(size: int) -> Lines:
        lines = Lines(padded(size), np.zeros((stop, 8), np.int64))
        coder = FieldCoder(schema.fields)
        source = values.FieldSource(reader.record, coder.state, coder.fields, schema.registry)
        variants.get_variants(source, offsets_of(table["rows"]), places, contigs, lines)
        return lines._replace(spans=lines.spans[picked])

    lines = with_room(256 * stop + 32 * int(table["size"].sum()), attempt, MAX_DECODED)
    return lines if rules is None else derived.reveal(rules, lines, places[picked])


def runs_for(part: Part, group: str, rows: Ints, same: Sequence[str]) -> Iterator[tuple[BlockTable, Ints, int]]:
    """For some rising rows of a part: each run of blocks, its rows among them, and how many came before."""
    if part.group(group).rows != part.rows:
        raise DamagedArchiveError(f"group {group} has the wrong number of rows")
    for table in cut_runs(blocks_holding(part.group(group), rows), same, 1 << 40):
        first, last = rows.searchsorted([table.first("row"), table["row"][-1] + table["rows"][-1]]).tolist()
        yield table, places_in(table, rows[first:last]), first
