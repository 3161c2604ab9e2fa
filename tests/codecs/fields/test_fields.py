import numpy as np
import pytest

import condensin
from codec_tools import bundle_of, local_kernel, through_streams
from condensin.codecs.entropy.events import record
from condensin.codecs.entropy.stream_decoder import open_block
from condensin.codecs.fields import fields
from condensin.codecs.fields.fields import GIVEN, GIVEN_TEXT, NUMBER, TEXT, Field, FieldCoder, FieldSet
from condensin.core.arrays import padded, padded_copy

FIELDS = [Field("zero x", GIVEN), Field("bases x", GIVEN_TEXT), Field("depth x", NUMBER), Field("name x", TEXT)]
DEPTH = 2
NAME = 3
SETTINGS = dict.fromkeys(fields.SETTINGS, (0, 0, 0, 0)) | {
    "kind": [field.kind for field in FIELDS],
    "base": [0, 0, 2 * DEPTH, 2 * NAME],
    "entry_count": [0, 0, 0, 2],
}
ROWS = [(5, b"read:9"), (-(1 << 31), b"read:10"), (1 << 31, b""), (0, b"\xff" * 300), (0, b"read:10")]


def load(settings, arrays=None):
    stored = {
        "f.settings": np.ravel(list((SETTINGS | settings).values())),
        "f.entries": b"abc",
        "f.entry_sizes": [1, 2],
    }
    return FieldSet.load(FIELDS, bundle_of(None, stored | (arrays or {})), "f")


@local_kernel
def _get(reader, state, table, numbers, out, ends):
    open_block(reader, 0)
    fields.start_block(state, table)
    for row in range(len(numbers)):
        fields.start_row(state, 0)
        numbers[row] = fields.get_number(reader, table, DEPTH)
        ends[row + 1] = fields.get_text(reader, state, table, NAME, out, ends[row])


def events_for(field_set):
    items = []
    text = b""
    for number, name in ROWS:
        items += [(fields.ROW, 0, 0), (DEPTH, 0, number), (NAME, len(name), len(text))]
        text += name
    rows = fields.Items(np.array(items, fields.ITEM), np.array([0, len(items)]), padded_copy(text))
    no_repeats = fields.Repeats(np.zeros(0, np.int32), np.zeros(0, np.int32), np.zeros(0, np.int64))
    coder = FieldCoder(field_set)
    return record(1, 1000, fields.put_items, rows, no_repeats, coder.state, coder.fields)


@pytest.mark.parametrize("trims", [0, 1])
@pytest.mark.parametrize("spelling", range(fields.WORDS + 1))
def test_round_trip(spelling, trims):
    field_set = load({"spelling": [0, 0, 0, spelling], "trims": [0, 0, 0, trims]})
    reader = through_streams(events_for(field_set), field_set.streams)
    coder = FieldCoder(field_set)
    numbers = np.zeros(len(ROWS), np.int64)
    ends = np.zeros(len(ROWS) + 1, np.int64)
    out = padded(1000)
    _get(reader.record, coder.state, coder.fields, numbers, out, ends)
    assert [(number, out[ends[row] : ends[row + 1]].tobytes()) for row, number in enumerate(numbers)] == ROWS


@pytest.mark.parametrize(
    "settings",
    [
        {"kind": [GIVEN, GIVEN_TEXT, TEXT, TEXT]},
        {"base": [0, 0, 8, 0]},
        {"base": [0, 0, 0, fields.NO_BASE]},
        {"base": [0, 0, 0, 2], "spelling": [0, 0, 0, fields.TOKENS]},
        {"context": [0, 0, -1, 0]},
        {"spelling": [0, 0, 0, 12]},
        {"entry_count": [0, 0, 1, 2]},
    ],
    ids=str,
)
def test_bad_settings_are_damage(settings):
    with pytest.raises(condensin.DamagedArchiveError):
        load(settings)


@pytest.mark.parametrize(
    "arrays", [{"f.settings": [0] * 31}, {"f.entries": None}, {"f.entry_sizes": [-1, 4]}, {"f.entry_sizes": [1, 1]}]
)
def test_a_bad_array_is_damage(arrays):
    with pytest.raises(condensin.DamagedArchiveError):
        load({}, arrays)
