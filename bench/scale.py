"""A large grid of real Babel daemons, with the dashboard on."""

import random
from collections.abc import Iterator

from . import host
from .lab import Lab
from .rows import Row

PINGS = 1000
PATIENCE_S = 360


def measure(side: int) -> Iterator[Row]:
    host.settle()
    before = host.kibibytes("/proc/meminfo", "MemAvailable")
    with Lab(f"generate: {{grid: [{side}, {side}]}}", dashboard=True) as lab:
        converged_s = lab.converged(PATIENCE_S)
        yield Row(f"{side * side:,} Babel daemons converge", converged_s, "s", at_most=PATIENCE_S)
        if converged_s > PATIENCE_S:
            return
        draw = random.Random(1)
        pairs = (draw.sample(range(1, side * side + 1), 2) for _ in range(PINGS))
        pings = [
            f"nsenter --net=/run/netns/n{a} ping -{4 + number % 2 * 2} -n -q -c1 -W5 n{b}"
            for number, (a, b) in enumerate(pairs)
        ]
        (lab.path / "pings").write_text("\n".join(pings))
        output = lab.sh("n1", "xargs -a pings -P 16 -L 1 env 2>&1 || true")
        yield Row("Pings between random pairs that return", output.count(", 1 received"), at_least=PINGS)
        yield Row("The machine's CPUs are then busy", 100 * host.busy_share(32), "%")
        yield Row(
            "Its memory in use", (before - host.kibibytes("/proc/meminfo", "MemAvailable")) / 1024, "MiB"
        )
        routing = lab.report()["routing"]
        yield Row("Pairs reachable at the end", routing["delivered"], at_least=routing["pairs"])
