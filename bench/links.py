"""One TCP flow over one link."""

import statistics
from collections.abc import Iterator

from . import host
from .lab import Lab
from .rows import Row

RUNS = 3
RECEIVER = "10.0.0.2"

# The peers' links are made by hand between the same two nodes, with the names of ours.
VETH = "ip link add eth1 type veth peer eth1 netns b"
WIREFILTER = """
ip tuntap add eth1 mode tap
vde_switch --daemon --hub --tap eth1 --sock "$PWD/hub" </dev/null >/dev/null 2>&1
setsid -f sh -c 'sleep 600 | wirefilter -v "$PWD/hub:tap://far" -d 10' </dev/null >/dev/null 2>&1
until ip link show far >/dev/null 2>&1; do sleep 0.05; done
ip link set far netns b name eth1
"""


def flow(link: str, by_hand: str = ":", flags: str = "") -> tuple[float, float]:
    """Mbit/s, and the 99th percentile of the engine's lateness in ms."""
    host.settle()
    with Lab(f"routing: none\nnodes: [a, b]\nlinks: [{link}]") as lab:
        lab.sh("a", by_hand)
        for node in "ab":
            lab.sh(node, "ip link set eth1 up; ip route add 10.0.0.0/30 dev eth1")
        return lab.tcp_mbit("a", "b", RECEIVER, flags), (lab.report()["timing"]["lateness_p99_s"] or 0) * 1e3


def goodput(link: str, by_hand: str = ":") -> float:
    return statistics.median(flow(link, by_hand)[0] for _ in range(RUNS))


def measure() -> Iterator[Row]:
    yield Row("TCP over a clean link", goodput("[a, b]"), "Mbit/s", ("veth", goodput("", VETH)), at_least=0.5)
    delayed = "{endpoints: [a, b], delay: 10ms}"
    full = goodput(delayed)
    yield Row(
        "The same with 10 ms of delay", full, "Mbit/s", ("wirefilter", goodput("", WIREFILTER)), at_least=2
    )
    lateness = statistics.median(flow(delayed, flags=f"--fq-rate {full / 2:.0f}M")[1] for _ in range(RUNS))
    yield Row("Lateness at half that load, 99th percentile", lateness, "ms", at_most=1)
