import numpy as np
from hypothesis import example, given
from hypothesis import strategies as st

from codec_tools import local_kernel, through_streams
from condensin.codecs.bases import letters
from condensin.codecs.bases.nucleotides import UNKNOWN
from condensin.codecs.entropy.events import record
from condensin.codecs.entropy.stream_decoder import open_block
from condensin.core.arrays import offsets_of, padded, padded_copy, struct

READ = struct("base_at length", np.int32)


@local_kernel
def _put(recorder, bounds, reads, text, alphabet, table):
    letters.put_letters(recorder, reads, 1, text, alphabet, table)
    bounds[1] = recorder.count


@local_kernel
def _get(reader, reads, runs):
    open_block(reader, 0)
    return letters.get_letters(reader, reads, 1, 0, runs, 0)


@given(st.lists(st.text("ACGTacgtUN.", max_size=70).map(str.encode), min_size=1))
@example([b"ACGT" * 20, b"ACGT" * 19 + b"acNN", b"", b"NNNN"])
def test_codes_and_runs_give_the_letters_back(sequences):
    whole = b"".join(sequences)
    text = padded_copy(whole)
    bounds = offsets_of([len(sequence) for sequence in sequences])
    reads = np.array(list(zip(bounds[:-1], np.diff(bounds), strict=True)), READ)
    alphabet = letters.choose_alphabet(text, None, len(whole))
    reader = through_streams(record(1, 100, _put, reads, text, alphabet, alphabet.codes), letters.STREAMS)

    found = np.zeros_like(reads)
    runs = np.zeros((len(whole), 3), np.int64)
    size, count = _get(reader.record, found, runs)
    out = padded(size)
    letters.to_letters(letters.to_codes(text, size, alphabet)[:size], runs[:count], alphabet, out)
    assert found.tolist() == reads.tolist()
    assert out[:size].tobytes() == whole


def test_the_alphabet_is_the_one_that_fits():
    text = padded_copy(b"acguuUn")
    alphabet = letters.choose_alphabet(text, None, 7)
    assert alphabet.letters.tobytes() == b"acgu"
    assert letters.to_codes(text, 7, alphabet)[:7].tolist() == [0, 1, 2, 3, 3, 3, UNKNOWN]


def test_a_letter_is_tied_only_to_a_quality_that_is_its_alone():
    text = padded_copy(b"ACNGNT")
    assert letters.choose_alphabet(text, padded_copy(b"II#I#I"), 6)[1:] == (ord("N"), ord("#"))
    assert letters.choose_alphabet(text, padded_copy(b"II#I##"), 6).tied_quality == -1
