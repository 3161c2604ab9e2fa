#!/bin/sh
# Builds the wheel and installs it outside the checkout, with no extras. Then packs, queries and unpacks each kind.
set -eu
checkout=$(cd "$(dirname "$0")/.." && pwd)
folder=$(mktemp -d)
trap 'rm -rf "$folder"' EXIT
cd "$folder"

"${PYTHON:-python3}" -m venv environment
PATH="$folder/environment/bin:$PATH"
unset PYTHONPATH
pip wheel --quiet --no-deps "$checkout"
pip install --quiet condensin-*.whl

for name in pairs.bam.gz pair_1.fq.gz fields.vcf.gz; do
    gzip -dc "$checkout/spec/vectors/$name" > original
    condensin pack original -o "$name.cnd" --quiet
    condensin info "$name.cnd" > /dev/null
    condensin verify "$name.cnd" --against original --quiet
    test "$(condensin view "$name.cnd" --rows 1:4 --count)" = 3
    condensin unpack "$name.cnd" -o "back.$name" --quiet
    gzip -dc "back.$name" | cmp - original
done

python - <<'END'
import importlib.util
import sys

import condensin

assert condensin.__file__.startswith(sys.prefix), condensin.__file__
assert not importlib.util.find_spec("pyarrow")
alignments, reads, genotypes = (condensin.open(f"{name}.gz.cnd") for name in ("pairs.bam", "pair_1.fq", "fields.vcf"))
contig = next(iter(alignments.contigs))
assert alignments.coverage(contig).any() and len(list(alignments.fetch(contig))) == alignments.count(contig)
assert reads.find(reads[2].name.split()[0]).tolist() == [2]
assert genotypes.dosages().shape == (len(genotypes), len(genotypes.samples))
END

if [ -e "$checkout/.git" ]; then
    pip install --quiet --force-reinstall --no-deps "git+file://$checkout"
    condensin --version
fi
echo "the installed package works"
