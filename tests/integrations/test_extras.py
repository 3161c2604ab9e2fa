"""A missing extra is an error that says how to install it."""

import re
import sys

import pytest

import condensin


@pytest.mark.parametrize(
    ("package", "extra", "use"),
    [
        ("pyarrow", "arrow", lambda cohort, _: condensin.open(cohort.archive).to_arrow()),
        ("dask.array", "dask", lambda cohort, _: condensin.open(cohort.archive).to_dask()),
        ("distributed", "dask", lambda cohort, out: condensin.pack(cohort.vcf, out, client=object())),
        ("fsspec", "remote", lambda *_: condensin.open("http://127.0.0.1/a.cnd")),
        ("fsspec", "s3", lambda *_: condensin.open("s3://archives/a.cnd")),
    ],
)
def test_the_message_names_the_extra(cohort, tmp_path, monkeypatch, package, extra, use):
    monkeypatch.setitem(sys.modules, package, None)
    for module in ("arrow", "dask"):
        monkeypatch.delitem(sys.modules, f"condensin.integrations.{module}", raising=False)
    with pytest.raises(condensin.Error, match=re.escape(f"pip install 'condensin[{extra}]'")):
        use(cohort, tmp_path / "a.cnd")
    assert not list(tmp_path.iterdir())
