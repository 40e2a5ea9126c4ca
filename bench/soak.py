"""Half an hour of churn on 100 nodes."""

import contextlib
import statistics
import time
from collections.abc import Iterator
from pathlib import Path

from . import host
from .lab import Lab
from .rows import Row

CHURN_S = 1800
SAMPLE_S = 10
#: These are never restarted, so that a leak in their daemons would add up.
SPARED = [f"n{number}" for number in range(1, 101, 11)]
LAB = f"""
generate: {{grid: [10, 10]}}
link-defaults: {{delay: 2ms, loss: 1%}}
flows: [{{from: n1, to: n100, kind: udp, rate: 100kbit}}]
churn:
  - {{links: 12/min, downtime: 20s, stop: {CHURN_S}s}}
  - {{links: 6/min, state: down, downtime: 20s, stop: {CHURN_S}s}}
  - {{nodes: 4/min, downtime: 20s, except: [{", ".join(SPARED)}], stop: {CHURN_S}s}}
  - {{partitions: 0.2/min, downtime: 30s, stop: {CHURN_S}s}}
expect: [{{at: {CHURN_S + 120}s, converged: true}}]
"""
FIGURES = [
    ("meshbed's memory", "MiB"),
    ("meshbed's descriptors", ""),
    ("a daemon's memory", "KiB"),
    ("its descriptors", ""),
]


def spared(lab: Lab) -> list[int]:
    def is_spared(pid: int) -> bool:
        with contextlib.suppress(OSError):
            return any(f"/{name}.conf" in Path(f"/proc/{pid}/cmdline").read_text() for name in SPARED)
        return False

    return list(filter(is_spared, lab.daemons()))


def sample(orchestrator: int, daemons: list[int]) -> list[float]:
    def heap(pid: int) -> int:
        return host.kibibytes(f"/proc/{pid}/status", "RssAnon")

    per_daemon = [statistics.mean(map(read, daemons)) for read in (heap, host.descriptors)]
    return [heap(orchestrator) / 1024, host.descriptors(orchestrator), *per_daemon]


def measure(protocol: str) -> Iterator[Row]:
    with Lab(f"{LAB}routing: {protocol}", dashboard=True) as lab:
        host.until("every daemon had started", lambda: len(spared(lab)) == len(SPARED))
        daemons, samples = spared(lab), []
        for _ in range(CHURN_S // SAMPLE_S):
            time.sleep(SAMPLE_S)
            samples.append(sample(lab.orchestrator, daemons))

        sixth = len(samples) // 6
        for (figure, unit), series in zip(FIGURES, zip(*samples, strict=True), strict=True):
            early, late = statistics.median(series[sixth : 2 * sixth]), statistics.median(series[-sixth:])
            yield Row(f"{protocol}: {figure}, minutes 25 to 30", late, unit, ("5 to 10", early), at_most=1.1)
        lab.printed(" converged at ")
        report = lab.report()
        last = report["events"][-1]
        recovery = max(0, last["at_s"] + last["repair_s"] - CHURN_S) if report["passed"] else float("inf")
        work = f"{protocol}: converged after the last of {len(report['events'])} events"
        yield Row(work, recovery, "s", at_most=120)
