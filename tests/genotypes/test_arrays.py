"""`array` and `field`: FORMAT fields as numbers, in archives of both formats."""

import gzip
import tracemalloc

import h5py
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import condensin
from genotypes.cell_samples import JOINT_META, ODD, expected_array, joint
from genotypes.cohorts import Naive, assert_round_trip, assert_same_calls, packed, small_blocks, vcf
from vectors import FOLDER

KEYS = [("DP", False, "int16"), ("GQ", False, "int8"), ("AD", True, "int16"), ("PL", True, "int16")]
KEYS.append(("DS", False, "float32"))
SELECTIONS = [
    (slice(None), [77]),
    ([131], slice(None)),
    (slice(17, 140), slice(60, 130)),
    ([5, 149, 4, 5], [140, 3, 3, 64]),
    (slice(None, None, 7), [130, 2]),
    (slice(0), slice(None)),
    (slice(None), []),
]


@pytest.fixture(scope="module")
def text():
    return joint(150, 150)


@pytest.fixture(scope="module")
def expected(text):
    return {key: expected_array(Naive(text), key, is_list, dtype) for key, is_list, dtype in KEYS}


@pytest.fixture(scope="module")
def path(text, tmp_path_factory):
    with small_blocks():
        return packed(tmp_path_factory.mktemp("joint") / "joint.vcf", text)


@pytest.fixture
def archive(path):
    with small_blocks(), condensin.open(path, threads=2) as opened:
        yield opened


def one_key(folder, key, *values):
    samples = " ".join(f"s{k}" for k in range(len(values)))
    record = f"1 1 . A C . . . GT:{key} {' '.join(f'0/1:{value}' for value in values)}"
    return condensin.open(packed(folder / "a.vcf", vcf(record, samples=samples, meta=JOINT_META)))


@pytest.mark.parametrize("profile", ["fast", "default", "max"])
def test_every_profile_gives_back_the_text_and_the_numbers(tmp_path, text, expected, profile):
    with condensin.open(assert_round_trip(tmp_path, {"a.vcf": text}, profile=profile)) as archive:
        for key, array in expected.items():
            assert_array_equal(archive.array(key), array, strict=True)


def test_the_archive_does_not_depend_on_the_threads(tmp_path, text):
    with small_blocks():
        assert len({packed(tmp_path / "a.vcf", text, threads=count).read_bytes() for count in (1, 2, 5)}) == 1


@pytest.mark.parametrize(("rows", "samples"), SELECTIONS)
def test_selections_agree_with_numpy(archive, expected, rows, samples):
    for key, array in expected.items():
        assert_array_equal(archive.array(key, rows=rows, samples=samples), array[rows][:, samples], strict=True)
    depths = expected["DP"][rows][:, samples]
    assert archive.field("DP", rows=rows, samples=samples).tolist() == np.ma.masked_less(depths, 0).tolist()
    pairs = expected["AD"][rows][:, samples].reshape(-1, 2).tolist()
    assert archive.field("AD", rows=rows, samples=samples).tolist() == [None if own[0] < 0 else own for own in pairs]


def test_regions_names_and_shares_select(archive, expected):
    assert_array_equal(archive.array("FORMAT/PL", "1:101-291", samples=["s9", "s1"]), expected["PL"][10:30, [9, 1]])
    assert_array_equal(np.concatenate([share.array("AD") for share in archive.partitions(4)]), expected["AD"])


def test_keys_that_some_rows_lack(genotypes, naive):
    for key, is_list, dtype in (("AD", True, "int16"), ("GQ", False, "int16"), ("DS", False, "float32")):
        assert_array_equal(genotypes.array(key), expected_array(naive, key, is_list, dtype), strict=True)


@pytest.mark.parametrize("dtype", ["int32", "int64", ">i2", "float16", "float32", "float64"])
def test_any_dtype_that_holds_the_values_will_do(archive, text, dtype):
    assert_array_equal(archive.array("GQ", dtype=dtype), expected_array(Naive(text), "GQ", False, dtype), strict=True)


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("rows", [slice(9), [8, 1, 1]])
def test_out_is_filled(archive, expected, order, rows):
    out = np.zeros(expected["AD"][rows].shape, np.int32, order)
    assert archive.array("AD", rows=rows, out=out) is out
    assert_array_equal(out, expected["AD"][rows])
    with pytest.raises(condensin.UsageError, match="of shape"):
        archive.array("AD", out=out)
    with pytest.raises(condensin.UsageError, match="numpy array"):
        archive.array("AD", out=[])


def test_only_the_chosen_values_must_fit(archive, expected):
    assert_array_equal(archive.array("DP", rows=[0], dtype="int8"), np.int8(expected["DP"][:1]), strict=True)
    with pytest.raises(condensin.UsageError, match=r"FORMAT/DP has the value \d+, which doesn't fit int8"):
        archive.array("DP", dtype="int8")


@pytest.mark.parametrize(
    ("key", "values", "dtype", "numbers"),
    [
        ("DP", ("127", "-128"), "int8", [127, -128]),
        ("DP", ("128", "."), "int16", [128, -1]),
        ("DP", ("66.0", "2e+05"), "int32", [66, 200_000]),
        ("DP", ("9007199254740993", "3"), "int64", [9007199254740993, 3]),
        ("DP", ("-1", "."), "float32", [-1, np.nan]),
        ("DP", ("-2", "16777217"), "float64", [-2, 16777217]),
        ("DP", ("1.5", "2"), "float32", [1.5, 2]),
        ("DP", ("1.5", "16777217"), "float64", [1.5, 16777217]),
        ("DP", ("1,2", "3"), "int8", [[1, 2], [3, -2]]),
        ("DS", ("1e22", "inf"), "float64", [1e22, np.inf]),
        ("AD", (".", ".,."), "int8", [[-1, -2], [-1, -1]]),
    ],
)
def test_the_default_dtype_is_the_smallest(tmp_path, key, values, dtype, numbers):
    with one_key(tmp_path, key, *values) as archive:
        assert_array_equal(archive.array(key), np.array([numbers], dtype), strict=True)


@pytest.mark.parametrize(
    ("key", "value", "dtype"),
    [("DP", "-1", "int8"), ("DP", "-2", "int64"), ("DS", "0.5", "int32"), ("DP", "16777217", "float32")],
)
def test_a_value_that_would_change_is_an_error(tmp_path, key, value, dtype):
    with one_key(tmp_path, key, value) as archive, pytest.raises(condensin.UsageError, match=f"{value}, which doesn't"):
        archive.array(key, dtype=dtype)


@pytest.mark.parametrize(
    ("key", "dtype", "message"),
    [
        ("XX", None, "XX"),
        ("GT", None, "calls"),
        ("FT", None, "use field"),
        ("DP", "uint16", "signed"),
        ("DP", bool, "signed"),
    ],
)
def test_mistakes_are_named(archive, key, dtype, message):
    with pytest.raises(condensin.NotFoundError if key == "XX" else condensin.UsageError, match=message):
        archive.array(key, dtype=dtype)


def test_no_dtype_holds_a_huge_integer_beside_minus_one(tmp_path):
    with one_key(tmp_path, "DP", "9007199254740993", "-1") as archive:
        assert archive.field("DP").tolist() == [[9007199254740993, -1]]
        with pytest.raises(condensin.UsageError, match="use field"):
            archive.array("DP")


def test_joining_warns_if_text_comes_to_count_as_numbers(tmp_path):
    record = "1 1 . A C . . . GT:DP 0/1:x 0/0:1"
    archives = [packed(tmp_path / "a.vcf", vcf(record)), packed(tmp_path / "b.vcf", vcf(meta=JOINT_META))]
    with pytest.warns(condensin.CondensinWarning, match="FORMAT/DP is text in"):
        condensin.concat(archives, tmp_path / "both.cnd")


def test_odd_spellings_come_back_and_are_read(tmp_path):
    with condensin.open(assert_round_trip(tmp_path, {"odd.vcf": ODD})) as archive:
        depths = [[7, 0, -1], [5, 6, 7], [1, 3, 4], [1 << 30, 1 - (1 << 30), (1 << 31) - 1], [-1] * 3]
        assert archive.array("DP", rows=slice(5)).tolist() == depths
        assert archive.array("AD", rows=[0, 10]).tolist() == [[[1, 2], [-1, 3], [-1, -2]], [[1, 2], [-1, -2], [-1, -2]]]
        assert_array_equal(archive.array("DS", rows=[5, 6]), np.float32([[1e-3, 0.5, 0], [np.nan, 0.5, 1]]))
        assert archive.field("PL", rows=7).tolist() == [list(range(40)), [None, None], [3, None, 4]]
        assert archive.field("FT", rows=5).tolist() == ["a,b", None, "q;r"]
        assert archive.calls(rows=[1, 3]).tolist() == [[[0, 1], [-1, -2], [1, 1]], [[0, 1], [1, 1], [0, 1]]]


def test_a_query_takes_little_memory_beside_its_result(tmp_path):
    record = "1 1 . A C . . . GT:AD " + " ".join(f"0/1:{k % 90},7" for k in range(2000))
    text = vcf(*[record] * 3000, samples=" ".join(f"s{k}" for k in range(2000)))
    with condensin.open(packed(tmp_path / "a.vcf", text), threads=1) as archive:
        archive.array("AD", rows=0, dtype="int32")
        tracemalloc.start()
        size = archive.array("AD", dtype="int32").nbytes
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < 1.5 * size


@pytest.mark.parametrize(("name", "source"), [("vcf_fields", "fields"), ("vcf_cell_blocks", "many_cells")])
def test_format_1_0_answers_as_a_new_archive_does_and_joins_with_it(tmp_path, name, source):
    text = gzip.decompress((FOLDER / f"{source}.vcf.gz").read_bytes())
    old_path = FOLDER / f"{name}.cnd"
    with small_blocks():
        new_path = packed(tmp_path / "new.vcf", text)
    condensin.concat([old_path, new_path, old_path], tmp_path / "joined.cnd")
    records = b"".join(line for line in text.splitlines(True) if not line.startswith(b"#"))
    condensin.unpack(tmp_path / "joined.cnd", tmp_path / "joined.vcf")
    assert (tmp_path / "joined.vcf").read_bytes() == text + 2 * records
    with (
        condensin.open(old_path) as old,
        condensin.open(new_path) as new,
        condensin.open(tmp_path / "joined.cnd") as both,
    ):
        assert_same_calls(both, Naive((text + 2 * records).decode()), samples=[2, 0])
        keys = [key for key, own in new.header.formats.items() if own.type in ("Integer", "Float")]
        assert keys
        for key in keys:
            assert_array_equal(old.array(key), new.array(key), strict=True)
            assert_array_equal(both.array(key, samples=[2, 0]), np.concatenate([new.array(key)[:, [2, 0]]] * 3))
            assert old.field(key).tolist() == new.field(key).tolist()


def test_the_header_is_pysams(tmp_path):
    text = "\ufeff" + vcf("2 1 . A C . q XX=1 GT:YY 0/1:1 0/0:2").replace("\n", "\r\n")
    with condensin.open(packed(tmp_path / "a.vcf", text)) as archive:
        header = archive.header
    assert (header.version, list(header.samples), list(header.contigs)) == ("VCFv4.3", ["a", "b"], ["1", "X", "2"])
    assert (header.formats["AD"].number, header.formats["YY"].type, header.info["XX"].number) == ("R", "Integer", 1)
    assert "q" in header.filters


def test_a_damaged_block_costs_only_its_key_and_its_rows(tmp_path, path, text, expected):
    with h5py.File(path) as file:
        blocks = file["parts/0/fields.0"]
        last = blocks.id.get_offset() + len(blocks) - 1
    data = bytearray(path.read_bytes())
    data[last] ^= 1
    (tmp_path / "a.cnd").write_bytes(data)
    with condensin.open(tmp_path / "a.cnd") as archive:
        assert_array_equal(archive.array("AD"), expected["AD"])
        assert_array_equal(archive.array("PL", samples=[0]), expected["PL"][:, :1])
        with pytest.raises(condensin.DamagedArchiveError, match=r"a\.cnd is damaged: block \d+ of fields"):
            archive.array("PL")
    (loss,) = condensin.unpack(tmp_path / "a.cnd", tmp_path / "a.vcf", salvage=True)
    assert loss.rows.start > 0
    assert (tmp_path / "a.vcf").read_text().splitlines() == text.splitlines()[: -len(loss.rows)]
