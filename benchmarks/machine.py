"""The hardware and the versions that a result was measured with."""

import importlib.metadata
import os
import platform
import re
import shutil
import subprocess
from pathlib import Path

import condensin

LIBRARIES = ("numba", "numpy", "h5py", "pysam", "cyvcf2", "pgenlib", "bed-reader")
PROGRAMS = ("plink2", "pigz", "gzip")


def _library(name: str) -> str:
    try:
        return f"{name} {importlib.metadata.version(name)}"
    except importlib.metadata.PackageNotFoundError:
        return f"no {name}"


def _program(name: str) -> str:
    if not shutil.which(name):
        return f"no {name}"
    said = subprocess.run([name, "--version"], stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True).stdout
    version = re.search(r"\d+\.\S+", said)
    return f"{name} {version[0]}" if version else name


def describe() -> dict[str, str]:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    cores = len(os.sched_getaffinity(0))
    versions = [f"condensin {condensin.__version__}", f"Python {platform.python_version()}"]
    return {
        "Hardware": f"{cores} cores of {model[1] if model else platform.machine()}, {memory / 2**30:.0f} GiB, Linux",
        "Versions": ", ".join([*versions, *map(_library, LIBRARIES), *map(_program, PROGRAMS)]),
    }
