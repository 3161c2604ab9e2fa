"""igv.js, in headless Chromium, draws reads and variants from `serve`."""

import functools
import http.server
import json
import os
import shutil
import threading
from pathlib import Path

import matplotlib.image
import pysam
import pytest

import condensin
from gateway_tools import output_of, write_cohort

HERE = Path(__file__).parent
MODULES = Path(os.environ.get("CONDENSIN_NODE_MODULES") or HERE.parents[1] / "build" / "node_modules")
START, END = 2700, 3300


@pytest.mark.skipif(not ((MODULES / "igv").exists() and shutil.which("chromium")), reason="needs `make test-browser`")
def test_igv_draws_both_tracks(aligned, originals, run_gateway, tmp_path):
    for source in (HERE / "igv.html", MODULES / "igv" / "dist" / "igv.esm.min.js"):
        shutil.copy(source, tmp_path)
    pysam.faidx(str(shutil.copy(aligned.fasta, tmp_path / "genome.fa")))
    cohort = condensin.pack(write_cohort(tmp_path / "cohort.vcf", 100, ["chr1"])).path
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as pages:
        threading.Thread(target=pages.serve_forever, daemon=True).start()
        origin = f"http://127.0.0.1:{pages.server_port}"
        with run_gateway(7, "serve", originals.archives[0], cohort, "--port", 0, "--allow-origin", origin) as urls:
            tracks = [
                {
                    "name": "variants",
                    "format": "vcf",
                    "url": urls["cohort.vcf.gz"],
                    "indexURL": urls["cohort.vcf.gz.tbi"],
                    "displayMode": "SQUISHED",
                },
                {"name": "reads", "format": "bam", "url": urls["sample.bam"], "indexURL": urls["sample.bam.bai"]},
            ]
            settings = {"reference": {"fastaURL": "genome.fa", "indexed": False}, "loadDefaultGenomes": False}
            (tmp_path / "settings.json").write_text(
                json.dumps(settings | {"locus": f"chr1:{START}-{END}", "tracks": tracks})
            )
            picture = tmp_path / "igv.png"
            arguments = (MODULES, shutil.which("chromium"), f"{origin}/igv.html", picture)
            found = json.loads(output_of("node", HERE / "draw.mjs", *arguments, cwd=tmp_path))
        pages.shutdown()
    with condensin.open(originals.archives[0]) as reads, condensin.open(cohort) as variants:
        assert found["reads"] >= reads.count("chr1", START, END, exclude_flags=0xF04) > 0
        assert found["variants"] >= len(variants.dosages("chr1", START, END)) > 0
    assert (matplotlib.image.imread(picture)[250:, 100:900, :3].min(axis=2) < 0.9).mean() > 0.1
