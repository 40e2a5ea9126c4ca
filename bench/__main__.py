"""Runs the named benchmarks and prints their rows as a Markdown table."""

import argparse
import sys
from collections.abc import Callable, Iterator
from functools import partial

from . import backpressure, building, daemons, host, links, scale, simulation, soak
from .rows import HEADER, Row

BENCHMARKS: dict[str, Callable[[], Iterator[Row]]] = {
    "building": building.measure,
    "links": links.measure,
    "babel": daemons.babel,
    "olsrv2": daemons.olsrv2,
    **{f"scale-{side}": partial(scale.measure, side) for side in (24, 32)},
    "simulation": simulation.measure,
    "backpressure": backpressure.measure,
    **{f"soak-{name}": partial(soak.measure, name) for name in ("babel", "olsrv2", "hsls")},
}


def main() -> int:
    parser = argparse.ArgumentParser(prog="scripts/bench", epilog="It exits 1 if a target is missed.")
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(BENCHMARKS)}; default: all but soaks")
    names = parser.parse_args().names or [name for name in BENCHMARKS if not name.startswith("soak")]
    for name in set(names) - set(BENCHMARKS):
        parser.error(f"there is no benchmark `{name}`; choose from {', '.join(BENCHMARKS)}")

    print(f"{host.describe()}\n\n{HEADER}", flush=True)
    missed = False
    for name in names:
        for row in BENCHMARKS[name]():
            print(row, flush=True)
            missed |= not row.holds
    return int(missed)


sys.exit(main())
