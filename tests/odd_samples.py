"""Generated files with the tags and annotations of today's instruments and pipelines."""

import math
import random

from alignment_samples import bases, line

CONTIGS = {"chr1": 30_000}


def other_strand(sequence):
    return sequence[::-1].translate(str.maketrans("ACGT", "TGCA"))


def numbers(values):
    return "".join(f",{value}" for value in values)


def _modifications(native):
    """Every CpG, and no other cytosine."""
    skips, skipped = [], 0
    for at, base in enumerate(native):
        if base == "C":
            skips += [skipped] * (native[at : at + 2] == "CG")
            skipped = 0 if native[at : at + 2] == "CG" else skipped + 1
    return skips


def long_reads(count=12, length=700, seed=0):
    """Qualities and kinetics that follow the bases, move tables, modifications, and hard-clipped supplements."""
    rng = random.Random(seed)
    genome = bases(rng, CONTIGS["chr1"])
    effects = {a + b + c: rng.randrange(40) for a in "ACGT" for b in "ACGT" for c in "ACGT"}
    lines = []
    for row in range(count):
        start, flag = 50 * row, 16 * (row % 2)
        sequence = genome[start : start + length]
        native = other_strand(sequence) if flag else sequence

        def series(text):
            return [effects[("A" + text + "A")[at : at + 3]] + rng.randrange(2) for at in range(len(text))]

        qualities = "".join(chr(35 + value) for value in series(native))[:: -1 if flag else 1]
        moves = [step for at in range(length) for step in [1] + [0] * (255 * (at == row) + rng.randrange(3))]
        skips = _modifications(native)
        tags = [
            f"fi:B:C{numbers(series(native))}",
            f"ri:B:C{numbers(series(other_strand(native)))}",
            f"mv:B:c,5{numbers(moves)}",
            f"MM:Z:C+m?{numbers(skips)};A+a{numbers([0] * 100)};C+h?{numbers(skips)};",
            f"ML:B:C{numbers(rng.choice([2, 250, 251]) for _ in range(400))}",
            f"ns:B:i{numbers(100 * k - rng.randrange(900, 904) for k in range(100))}",
            f"SA:Z:chr1,{start + 9},-,100H200M400H,60,{row};chr1,7,+,9M,0,0;",
        ]
        common = {"name": f"r{row}", "at": start + 1}
        lines.append(line(flag=flag, cigar=f"{length}M", seq=sequence, qual=qualities, tags="\t".join(tags), **common))
        piece = slice(length - 300, length - 100)
        repeat = {"seq": other_strand(sequence[piece]), "qual": qualities[piece][::-1]}
        lines.append(line(flag=2048 + (flag ^ 16), cigar=f"100H150S50M{length - 300}H", **repeat, **common))
    return lines


def bisulfite_reads(count=80, length=100, seed=0):
    """With MD, Bismark's XM, and an OQ that follows the qualities."""
    rng = random.Random(seed)
    genome = bases(rng, CONTIGS["chr1"])
    lines = []
    for row in range(count):
        start = 2 + 200 * row % 29_000
        cytosine, guanine, converted, step = ("C", "G", "T", 1) if row % 2 else ("G", "C", "A", -1)
        sequence, calls, md, run = "", "", "", 0
        for at in range(start, start + length):
            context = "z" if genome[at + step] == guanine else "x" if genome[at + 2 * step] == guanine else "h"
            is_converted = genome[at] == cytosine and rng.random() < (0.3 if context == "z" else 0.98)
            sequence += converted if is_converted else genome[at]
            calls += "." if genome[at] != cytosine else context if is_converted else context.upper()
            md, run = (f"{md}{run}{cytosine}", 0) if is_converted else (md, run + 1)
        qualities = "".join(rng.choices("+5?FI", k=length))
        tags = f"MD:Z:{md}{run}\tXM:Z:{calls}\tOQ:Z:{qualities.translate(str.maketrans('+5?FI', '#7AJK'))}"
        lines.append(
            line(
                f"b{row}",
                16 * (row % 3 == 0),
                "chr1",
                start + 1,
                30,
                f"{length}M",
                seq=sequence,
                qual=qualities,
                tags=tags,
            )
        )
    return lines


def exact_tests(mixed, alternate, total):
    """HWE and ExcHet, from factorials."""
    rare = min(alternate, total - alternate)
    weights = {
        k: 2**k * math.comb(total // 2, k) * math.comb(total // 2 - k, (rare - k) // 2)
        for k in range(rare % 2, rare + 1, 2)
    }
    whole = sum(weights.values())
    both = sum(weight for weight in weights.values() if weight <= weights[mixed])
    return both / whole, sum(weight for k, weight in weights.items() if k >= mixed) / whole


VCF_HEADER = (
    "##fileformat=VCFv4.2\n##INFO=<ID=AF,Number=A,Type=Float>\n##INFO=<ID=CSQ,Number=.,Type=String>\n"
    "##FORMAT=<ID=GT,Number=1,Type=String>\n##FORMAT=<ID=READS,Number=1,Type=String>\n"
    "#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT\ta\tb\n"
)


def annotated_rows(count=60, seed=0):
    """Counts and what follows from them, a table, a histogram, a note, and cells of numbers between bars."""
    rng = random.Random(seed)
    rows = []
    for row in range(count):
        mixed, pure, samples = rng.randrange(40), 2 * rng.randrange(30), rng.randrange(80, 90)
        share = (mixed + pure) / (2 * samples)
        both, excess = exact_tests(mixed, mixed + pure, 2 * samples)
        some, of = rng.randrange(50), rng.randrange(50, 5000)
        table = ",".join(
            f"C|{rng.choice(['intron', 'missense'])}|G{row // 9}|T{row // 9}{k}||{row + k}" for k in range(3)
        )
        info = [
            f"AF={share:g};MAF={min(share, 1 - share):.4f};NS={samples};AC_Het={mixed};AC_Hom={pure};AC={mixed + pure}",
            f"HWE={both:g};ExcHet={excess:g};AC_eas={some},1;AN_eas={of};AF_eas={some / of:.5e},{1 / of:.5e}",
            f"END={100 * row + 1 + rng.randrange(90)};CSQ={table}",
            "HIST=" + "|".join(str(rng.randrange(9 * k + 1)) for k in range(30)),
            f"NOTE=seen_in_the_{rng.choice(['first', 'second', 'third'])}_run_of_batch_{row}_and_checked" * (row < 9),
        ]
        cells = (
            f"{rng.choice(['0/1', '1/1'])}:-{rng.randrange(1, 9)}|{rng.randrange(50)};0|{rng.randrange(50)}"
            for _ in "ab"
        )
        rows.append(
            "\t".join(
                ["1", str(100 * row + 1), ".", "A", "C", "9", ".", ";".join(filter(None, info)), "GT:READS", *cells]
            )
            + "\n"
        )
    return rows


def proteins(count=30, seed=0):
    """A gapped alignment of one family."""
    rng = random.Random(seed)
    family = rng.choices("ACDEFGHIKLMNPQRSTVWY", k=300)
    return "".join(
        f">p{row}\n" + "".join(own if rng.random() > 0.03 else rng.choice("-WK") for own in family) + "\n"
        for row in range(count)
    )
