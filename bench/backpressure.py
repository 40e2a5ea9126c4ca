"""One TCP flow through the data plane, which the sender and the receiver run too."""

import statistics
from collections.abc import Iterator

from . import host
from .lab import Lab
from .rows import Row

RUNS = 3


def measure() -> Iterator[Row]:
    host.settle()
    with Lab("routing: {protocol: olsrv2, backpressure: true}\nlinks: [[a, b], [b, c]]") as lab:
        lab.converged()
        for control in ("cubic", "bbr"):
            goodput = statistics.median(lab.tcp_mbit("a", "c", "c", f"-C {control}") for _ in range(RUNS))
            yield Row(f"TCP ({control}) through a backpressure router", goodput, "Mbit/s", at_least=500)
