from condensin.codecs.ids import BY_LABEL


def test_ids_are_permanent():
    first_labels = {
        1: "rans huffman golomb rice gamma mov zstd mixed",
        16: "numbers characters tokens dictionary",
        24: "quality-rans quality-mixed",
        32: "gaps reg mismatch-start mismatch-end mismatch-ranked mismatch-pileup mismatch-quality",
        40: "two-bit order-k bases-mixed path mapped",
        48: "speedgene pbwt neighbour",
    }
    for first, labels in first_labels.items():
        assert [BY_LABEL[label] for label in labels.split()] == list(range(first, first + len(labels.split())))
