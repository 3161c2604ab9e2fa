import contextlib
import time

import pytest

import condensin
from alignment_samples import inflated
from command_line import start


@pytest.mark.usefixtures("aligned_archive")  # so that the kernels are compiled
def test_a_killed_pack_leaves_nothing_or_all_under_the_final_name(aligned, tmp_path):
    final, survivors = tmp_path / "a.cnd", 0
    for delay in (None, 0, 0.02, 0.1, 0.4):  # None is while it still waits for input
        with start("pack", "-", "-o", final) as process:
            process.stdin.write(inflated(aligned.bam))
            process.stdin.flush()
            if delay is not None:
                process.stdin.close()
                time.sleep(delay)
            process.kill()
        with contextlib.suppress(FileNotFoundError):
            final.rename(tmp_path / "whole.cnd")
            survivors += 1
            assert delay is not None and condensin.verify(tmp_path / "whole.cnd", against=aligned.bam) == 2400
    assert survivors < 5
