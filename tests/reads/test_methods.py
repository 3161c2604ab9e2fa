"""Every way of coding bases gives the same reads back, and a lossy option changes only what it names."""

import random

import pytest

import condensin
from alignment_samples import bases, write_fasta
from read_samples import GENOME, fastq, pack_texts, records_of, round_trip, simulate, small_batches, write_files

pytestmark = pytest.mark.filterwarnings("ignore:.*(is lossy|has no qualities|can't hold)")
MATES = simulate(900)
TEXTS = [fastq(records) for records in MATES]
REFERENCES = {
    "good": GENOME,
    "first": {"chr1": GENOME["chr1"]},
    "second": {"chr1": GENOME["chr2"]},
    "unrelated": {"x": bases(random.Random(9), 3000)},
    "odd": {"e": "", "s": "ACG", "n": "N" * 99, "a": "A" * 500, "c": GENOME["chr1"].lower().replace("acg", "NNR")},
    "tiny": {"s": "ACG"},
}
PATH = {"bases": "path", "reorder": True}


def with_references(folder, names):
    return {"reference": [write_fasta(folder / f"{name}.fa", REFERENCES[name]) for name in names.split()]}


def assert_same_reads(folder, texts, **options):
    back = round_trip(folder, *texts, **options)
    if options.get("reorder"):
        assert sorted(zip(*map(records_of, back), strict=True)) == sorted(zip(*map(records_of, texts), strict=True))
    else:
        assert back == texts


@pytest.mark.parametrize(
    ("references", "options"),
    [
        *(("", {"bases": method, "reorder": way}) for method in ("auto", "context", "mapped") for way in (False, True)),
        ("", PATH),
        ("", PATH | {"head_length": 4}),
        ("good", PATH | {"head_length": 28, "embed": False}),
        ("good", {"embed": False}),
        ("", {"bases": "context", "codec": "bases=order-k"}),
        *((name, PATH) for name in ("first second", "unrelated", "odd", "tiny")),
        *((name, {"bases": "mapped"}) for name in ("unrelated", "odd", "tiny")),
        *((name, {"bases": "mapped", "reorder": True, "embed": False}) for name in ("first second", "odd", "tiny")),
        *(("good", {"profile": name} | way) for name in ("fast", "max") for way in ({}, {"reorder": True}, PATH)),
        *(("", {"profile": name}) for name in ("fast", "max")),
    ],
    ids=str,
)
@pytest.mark.parametrize("files", [1, 2])
def test_methods_and_references(tmp_path, files, references, options):
    with small_batches(1 << 17):
        assert_same_reads(tmp_path, TEXTS[:files], **options, **with_references(tmp_path, references))


@pytest.mark.parametrize("options", [PATH, {"bases": "mapped"}, {"bases": "mapped", "reorder": True}], ids=str)
def test_alphabets_that_change_within_a_file(tmp_path, options):
    spellings = [str.lower, lambda read: read.replace("T", "U"), lambda read: read.translate({65: 48, 67: 49, 71: 50})]
    records = [(title, spellings[k // 300](read), quality) for k, (title, read, quality) in enumerate(MATES[0])]
    with small_batches(1 << 14):
        assert_same_reads(tmp_path, [fastq(records)], **options, **with_references(tmp_path, "good"))


@pytest.mark.parametrize("options", [PATH, {"reorder": True, "index_names": True}], ids=str)
@pytest.mark.parametrize("text", [b"", b"@a\n\n+\n\n" * 2, b"@a\nNN\n+\nII\n@b\nNA\n+\nII\n"], ids=len)
def test_reordering_next_to_nothing(tmp_path, text, options):
    assert_same_reads(tmp_path, [text], **options)


def test_a_sort_that_spills_gives_the_same_order(tmp_path):
    texts = [text * 12 for text in TEXTS]
    options = {"reorder": True, "bases": "context", "profile": "fast"}
    with small_batches(1 << 19, 1 << 18):
        assert round_trip(tmp_path, *texts, memory="16M", **options) == round_trip(tmp_path, *texts, **options)


def test_threads_do_not_change_the_bytes(tmp_path):
    with small_batches():
        assert len({pack_texts(tmp_path, *TEXTS, threads=n, reorder=True).read_bytes() for n in (1, 4)}) == 1


@pytest.mark.parametrize("drop", ["names", "qualities", "names,qualities"])
def test_drop(tmp_path, drop):
    with small_batches():
        back = round_trip(tmp_path, *TEXTS, drop=drop)
    for text, records in zip(back, MATES, strict=True):
        assert records_of(text) == [
            (str(row) if "names" in drop else title, read, '"' * len(read) if "qualities" in drop else qualities)
            for row, (title, read, qualities) in enumerate(records, 1)
        ]


def test_dropping_keeps_the_layout(tmp_path):
    assert round_trip(tmp_path, b">a\r\nAC\r\nG\r\n", drop="names") == [b">1\r\nAC\r\nG\r\n"]
    assert round_trip(tmp_path, b"@a\nAC\n+a\nII", drop="names,qualities") == [b'@1\nAC\n+1\n""']


@pytest.mark.parametrize(
    ("method", "before", "after", "phred"),
    [
        ("illumina", '!"#+5:?DI~', "!\"'07<BFII", None),
        ("step:5", '!"#%&*+I', '!"##&&+I', None),
        ("step:10", "BJKTh", "BJJTh", None),
        ("step:10", "BJK", "BJJ", 64),
        ("kmeans:3", "#5I", "#5I", None),
        ("kmeans:2", "#GHI", "#HHH", None),
    ],
)
def test_quantize(tmp_path, method, before, after, phred):
    original, expected = (b"@a\r\n%s\n+a\n%s\n" % (b"A" * len(before), text.encode()) for text in (before, after))
    assert round_trip(tmp_path, original, quantize=method, phred=phred) == [expected]
    assert condensin.info(tmp_path / "a.cnd")["lossy"] == [f"quantize:{method}"]


@pytest.mark.parametrize(
    ("references", "options"),
    [("", {"drop": "names", "quantize": "kmeans:2"}), ("", PATH), ("good", {"reorder": True, "drop": "qualities"})],
    ids=str,
)
def test_verify_knows_what_was_lost(tmp_path, references, options):
    given = with_references(tmp_path, references)
    archive = pack_texts(tmp_path, *TEXTS, **options, **given)
    with pytest.warns(condensin.CondensinWarning, match="but for these losses"):
        assert condensin.verify(archive, against=write_files(tmp_path, TEXTS), **given) == 900
    with pytest.raises(condensin.InputError, match="doesn't hold"):
        condensin.verify(archive, against=write_files(tmp_path, [TEXTS[0].replace(b"AC", b"CA", 1), TEXTS[1]]), **given)


@pytest.mark.parametrize(
    "options",
    [
        {"bases": "path"},
        {"drop": "tags"},
        {"drop": "qualities", "quantize": "illumina"},
        {"head_length": 40},
        {"bases": "mapped", "reorder": True, "codec": "start=gaps"},
    ],
    ids=str,
)
def test_options_that_cannot_apply_are_refused(tmp_path, options):
    with pytest.raises(condensin.UsageError):
        pack_texts(tmp_path, TEXTS[0], **options)


def test_qualities_that_fit_both_offsets_need_a_word_from_the_user(tmp_path):
    with pytest.raises(condensin.InputError, match="--phred"):
        pack_texts(tmp_path, b"@a\nAC\n+\nFI\n", quantize="illumina")
