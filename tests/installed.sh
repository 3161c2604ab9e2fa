#!/bin/sh
# Installs the package outside the checkout, first with no extras and then with all, and runs each kind both times.
# usage: installed.sh FIRST SECOND     each is "wheel" or "git", and says what to install from
set -eu
checkout=$(cd "$(dirname "$0")/.." && pwd)
folder=$(mktemp -d)
trap 'rm -rf "$folder"' EXIT
cd "$folder"

"${PYTHON:-python3}" -m venv environment
PATH="$folder/environment/bin:$PATH"
unset PYTHONPATH
pip install --quiet uv
pip wheel --quiet --no-deps "$checkout"
wheel=$(echo "$folder"/condensin-*.whl)

# A copy of the files without their history has no git URL.
source_of() {
    if [ "$1" = git ] && [ -e "$checkout/.git" ]; then echo "git+file://$checkout"; else echo "file://$wheel"; fi
}

run_each_kind() {
    for name in pairs.bam.gz pair_1.fq.gz fields.vcf.gz; do
        gzip -dc "$checkout/spec/vectors/$name" > original
        condensin pack original -o "$name.cnd" --quiet --force
        condensin info "$name.cnd" > /dev/null
        condensin verify "$name.cnd" --against original --quiet
        test "$(condensin view "$name.cnd" --rows 1:4 --count)" = 3
        condensin unpack "$name.cnd" -o "back.$name" --quiet --force
        gzip -dc "back.$name" | cmp - original
    done
    python - "$1" <<'END'
import importlib.util
import sys

import condensin

has_extras = sys.argv[1] == "all"
assert condensin.__file__.startswith(sys.prefix), condensin.__file__
for module in ("pyarrow", "bgen", "dask", "mfusepy", "pgenlib", "fsspec", "s3fs", "scipy", "aiohttp", "xarray", "zlib_ng"):
    assert bool(importlib.util.find_spec(module)) == has_extras, module
alignments, reads, genotypes = (condensin.open(f"{name}.gz.cnd") for name in ("pairs.bam", "pair_1.fq", "fields.vcf"))
contig = next(iter(alignments.contigs))
assert alignments.coverage(contig).any() and len(list(alignments.fetch(contig))) == alignments.count(contig)
assert reads.find(reads[2].name.split()[0]).tolist() == [2]
assert genotypes.dosages().shape == (len(genotypes), len(genotypes.samples))
if has_extras:
    assert alignments.to_arrow(fields=["start"]).read_all().num_rows == len(alignments)
    assert (genotypes.to_dask().compute() == genotypes.dosages()).all()
END
}

uv pip install --quiet --python environment "condensin @ $(source_of "$1")"
run_each_kind none
extras=arrow,bgen,dask,mount,pgen,remote,s3,scipy,serve,xarray,zlib-ng
uv pip install --quiet --python environment --reinstall-package condensin "condensin[$extras] @ $(source_of "$2")"
run_each_kind all
echo "the installed package works on $(python --version)"
