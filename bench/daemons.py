"""Our daemon and its peers on a 10 x 10 grid, each with its default timers."""

import os
import shutil
import statistics
import sys
import time
from collections.abc import Iterator
from typing import NamedTuple

from . import host
from .lab import Lab
from .rows import Row

#: Daemons go on improving their routes for a while after every pair is reachable.
WARM_UP_S = 25
#: Whole rounds of Babel's updates, which come every 16 s.
WINDOW_S = 48
#: Convergence is the median of so many, since babeld's varies severalfold.
STARTS = 5


class Cost(NamedTuple):
    """All but the first are per node, at rest."""

    converged_s: float
    bytes_per_s: float
    cpu_us_per_s: float
    pss_kibibytes: float


def grid(routing: str) -> Lab:
    host.settle()
    return Lab(f"generate: {{grid: [10, 10]}}\nrouting: {routing}")


def start(routing: str) -> float:
    with grid(routing) as lab:
        return lab.converged()


def cost(routing: str) -> Cost:
    earlier = [start(routing) for _ in range(STARTS - 1)]
    with grid(routing) as lab:
        converged_s = statistics.median([*earlier, lab.converged()])
        time.sleep(WARM_UP_S)
        daemons = lab.daemons()

        def counters() -> list[float]:
            sent, cpu = (
                statistics.mean(map(read, daemons)) for read in (host.ip_bytes_sent, host.cpu_seconds)
            )
            return [time.monotonic(), sent, cpu]

        before = counters()
        time.sleep(WINDOW_S)
        elapsed, sent, cpu = (now - then for now, then in zip(counters(), before, strict=True))
        pss = statistics.mean(map(host.pss_kibibytes, daemons))
        if not lab.report()["routing"]["converged"]:
            raise RuntimeError(f"{routing} did not stay converged")
        return Cost(converged_s, sent / elapsed, cpu / elapsed * 1e6, pss)


def rows(name: str, ours: Cost, peers: list[tuple[str, Cost, float]]) -> Iterator[Row]:
    """`peers` has, for each figure, whom it is compared with and the highest ratio allowed."""
    figures = [("converges", "s"), ("control traffic", "B/s"), ("CPU", "µs/s"), ("PSS", "KiB")]
    for index, ((figure, unit), (peer, theirs, limit)) in enumerate(zip(figures, peers, strict=True)):
        yield Row(f"{name}: {figure}", ours[index], unit, (peer, theirs[index]), at_most=limit)


def babel() -> Iterator[Row]:
    # On wires they count hops unless told otherwise. Ours measures loss and delay, which costs it more.
    babeld, bird = (cost(f"{{protocol: {peer}, metric: hop}}") for peer in ("babeld", "bird"))
    peers = [("babeld", babeld, 0.5), ("babeld", babeld, 1), ("BIRD", bird, 1), ("BIRD", bird, 1)]
    yield from rows("Babel", cost("babel"), peers)


def olsrv2() -> Iterator[Row]:
    if "MESHBED_OLSRD2" not in os.environ and not shutil.which("olsrd2"):
        print("NOT RUN: OLSRv2 against olsrd2; put its path in MESHBED_OLSRD2", file=sys.stderr)
        return
    olsrd2 = cost("olsrd2")
    yield from rows("OLSRv2", cost("olsrv2"), [("olsrd2", olsrd2, limit) for limit in (0.5, 0.7, 0.5, 1)])
