import subprocess
import sys

PROGRAM = """
import importlib, pkgutil, sys
from numba.core.dispatcher import Dispatcher
import condensin

condensin.warmup(threads=1)
for found in pkgutil.walk_packages(condensin.__path__, "condensin."):
    if not found.name.startswith(("condensin.__main__", "condensin.integrations")):
        for name, value in vars(importlib.import_module(found.name)).items():
            if isinstance(value, Dispatcher):
                print(found.name, name, len(value.overloads))
"""


def test_warmup_leaves_no_kernel_uncompiled():
    kernels = subprocess.run([sys.executable, "-c", PROGRAM], capture_output=True, text=True, check=True).stdout
    assert len(kernels.splitlines()) > 100
    assert [line for line in kernels.splitlines() if line.endswith(" 0")] == []
