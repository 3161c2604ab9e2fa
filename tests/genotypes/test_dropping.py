"""`view --drop`"""

import gzip
import shutil
import subprocess

import pytest

import condensin
from command_line import run_here
from genotypes.cell_samples import JOINT_META, joint
from genotypes.cohorts import packed, vcf
from vectors import FOLDER


def viewed(archive, folder, **options):
    condensin.view(archive, output=folder / "out.vcf", force=True, **options)
    return (folder / "out.vcf").read_text()


@pytest.mark.parametrize(
    ("drop", "records"),
    [
        ("FORMAT/AD", ["DP=1;DB GT:DP 0/1:3 ./.", "DB GT 1/1 0/0"]),
        ("INFO/DB,FORMAT/DP", ["DP=1 GT:AD 0/1:1,2 ./.", ". GT 1/1 0/0"]),
        (["FORMAT/GT", "INFO/DP"], ["DB AD:DP 1,2:3 .", "DB . . ."]),
        ("FORMAT/AD,FORMAT/DP", ["DP=1;DB GT 0/1 ./.", "DB GT 1/1 0/0"]),
    ],
)
def test_keys_leave_the_records_and_the_header(tmp_path, drop, records):
    site = "1 5 . A C . . "
    text = vcf(f"{site}DP=1;DB GT:AD:DP 0/1:1,2:3 ./.", f"{site}DB GT 1/1 0/0", meta=JOINT_META)
    names = drop.split(",") if isinstance(drop, str) else drop
    starts = tuple(f"##{name.replace('/', '=<ID=')}," for name in names)
    meta = "".join(line for line in JOINT_META.splitlines(True) if not line.startswith(starts))
    assert viewed(packed(tmp_path / "a.vcf", text), tmp_path, drop=drop) == vcf(
        *(site + own for own in records), meta=meta
    )


def test_format_1_0_drops_the_same(tmp_path):
    new = packed(tmp_path / "a.vcf", gzip.decompress((FOLDER / "fields.vcf.gz").read_bytes()))
    with condensin.open(new) as archive:
        options = {"drop": archive.fields[::2], "samples": archive.samples[::-2], "rows": slice(3, None)}
    assert viewed(FOLDER / "vcf_fields.cnd", tmp_path, **options) == viewed(new, tmp_path, **options)


@pytest.mark.skipif(not shutil.which("bcftools"), reason="bcftools isn't installed")
def test_bcftools_drops_the_same(tmp_path, capfd):
    archive = packed(tmp_path / "a.vcf", joint(30, 40))
    drop = "FORMAT/DP,FORMAT/PL,INFO/DP"
    assert run_here(capfd, "view", archive, "--drop", drop, "-o", tmp_path / "ours.bcf").status == 0
    subprocess.run(["bcftools", "annotate", "-x", drop, "a.vcf", "-o", "theirs.bcf"], cwd=tmp_path, check=True)
    texts = [
        subprocess.check_output(["bcftools", "view", "-H", name], cwd=tmp_path) for name in ("ours.bcf", "theirs.bcf")
    ]
    assert texts[0] == texts[1]


def test_mistakes_are_named(tmp_path, cohort_archive):
    with pytest.raises(condensin.UsageError, match="INFO/KEY or FORMAT/KEY"):
        viewed(cohort_archive, tmp_path, drop="DP")
    with pytest.warns(condensin.CondensinWarning, match="FORMAT/XX has no effect"):
        viewed(cohort_archive, tmp_path, drop="FORMAT/XX")
    with pytest.raises(condensin.UsageError, match="drop"):
        condensin.view(FOLDER / "tiny.cnd", drop="INFO/DP")
