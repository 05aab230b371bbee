"""`opora run` with a warm cache, beside the least that any numba program pays."""

import subprocess
import sys
import tempfile
from pathlib import Path
from time import perf_counter

import numpy as np

FLOOR = """
import numpy, scipy.linalg, numba
@numba.njit(cache=True)
def total(x):
    return x.sum()
total(numpy.zeros(3))
"""


def warm_start() -> None:
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "floor.py").write_text(FLOOR)
        commands = {
            "numpy, scipy.linalg, numba and one cached call": [f"{folder}/floor.py"],
            "`opora run`": ["-m", "controller", "run"],
            "`opora --help`": ["-m", "controller", "--help"],
        }
        seconds = np.empty((10, len(commands)))
        for times in seconds:
            for k, command in enumerate(commands.values()):
                began = perf_counter()
                subprocess.run([sys.executable, *command], check=True, capture_output=True)
                times[k] = perf_counter() - began
    medians = np.median(seconds[1:], axis=0)
    print("| Start | Median, s | Ratio |\n|---|---|---|")
    for name, median in zip(commands, medians, strict=True):
        print(f"| {name} | {median:.2f} | {median / medians[0]:.2f} |")
