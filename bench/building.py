"""Building and tearing down grids in which no daemon runs."""

import statistics
import subprocess
import sys
from collections.abc import Callable, Iterator

from . import host
from .lab import Lab
from .rows import Row

RUNS = 3


def ours(side: int) -> list[float]:
    """Seconds up, seconds down, and the MiB that the kernel and the orchestrator took."""
    before = host.kernel_kibibytes()
    with Lab(f"generate: {{grid: [{side}, {side}]}}\nrouting: none") as lab:
        memory = host.kernel_kibibytes() - before + host.pss_kibibytes(lab.orchestrator)
        return [lab.build_s, lab.end(), memory / 1024]


def mininet(side: int) -> list[float]:
    command = ["unshare", "--net", "--mount", sys.executable, "-m", "bench.mininet_grid", str(side)]
    return [float(seconds) for seconds in subprocess.check_output(command, timeout=300).split()]


def medians(run: Callable[[int], list[float]], side: int) -> list[float]:
    runs = []
    for _ in range(RUNS):
        host.settle()
        runs.append(run(side))
    return [statistics.median(column) for column in zip(*runs, strict=True)]


def measure() -> Iterator[Row]:
    small, peer = medians(ours, 10), medians(mininet, 10)
    yield Row("Build 100 nodes", small[0], "s", ("Mininet", peer[0]), at_most=1 / 8)
    yield Row("Tear them down", small[1], "s", ("Mininet", peer[1]), at_most=1 / 5)
    large = medians(ours, 32)
    for column, (work, unit) in enumerate(
        [("Build 1,024 nodes", "s"), ("Tear them down", "s"), ("Their memory", "MiB")]
    ):
        yield Row(work, large[column], unit, ("100 nodes", small[column]), at_most=15)
