"""What /proc says of the machine and of processes."""

import os
import platform
import sys
import time
from collections.abc import Callable
from pathlib import Path


def until(what: str, holds: Callable[[], object], patience: float = 300, pause: float = 0.1) -> None:
    deadline = time.monotonic() + patience
    while not holds():
        if time.monotonic() > deadline:
            raise TimeoutError(f"gave up waiting until {what}")
        time.sleep(pause)


def fields(file: str) -> dict[str, str]:
    """A file of `key: value` lines."""
    lines = (line.partition(":") for line in Path(file).read_text().splitlines())
    return {key.strip(): value.strip() for key, _, value in lines}


def kibibytes(file: str, *keys: str) -> int:
    table = fields(file)
    return sum(int(table[key].split()[0]) for key in keys)


def describe() -> str:
    processor = fields("/proc/cpuinfo").get("model name", platform.machine())
    return f"{os.cpu_count()} cores of {processor}, Linux {platform.release().split('-')[0]}"


def ticks() -> tuple[int, int]:
    """The time of all CPUs so far: idle, and in all."""
    counts = [int(count) for count in Path("/proc/stat").read_text().split()[1:9]]
    return counts[3] + counts[4], sum(counts)


def busy_share(seconds: float) -> float:
    before = ticks()
    time.sleep(seconds)
    idle, total = (now - then for now, then in zip(ticks(), before, strict=True))
    return 1 - idle / total


def settle() -> None:
    """Waits for a quiet machine. The kernel frees namespaces for a while after their owner has gone."""
    try:
        until("the machine was quiet", lambda: busy_share(1) < 0.1, patience=30)
    except TimeoutError:
        print("warning: the machine is busy, so these figures are not to be trusted", file=sys.stderr)


def kernel_kibibytes() -> int:
    return kibibytes("/proc/meminfo", "SUnreclaim", "Percpu", "VmallocUsed", "PageTables")


def children(pid: int) -> list[int]:
    files = Path(f"/proc/{pid}/task").glob("*/children")
    return [int(child) for file in files for child in file.read_text().split()]


def cpu_seconds(pid: int) -> float:
    return (
        sum(int(file.read_text().split()[0]) for file in Path(f"/proc/{pid}/task").glob("*/schedstat")) / 1e9
    )


def pss_kibibytes(pid: int) -> int:
    return kibibytes(f"/proc/{pid}/smaps_rollup", "Pss")


def descriptors(pid: int) -> int:
    return len(os.listdir(f"/proc/{pid}/fd"))


def ip_bytes_sent(pid: int) -> int:
    """All that has left the process's network namespace by its wires, less the Ethernet headers."""
    wires = [
        counts.split() for name, counts in fields(f"/proc/{pid}/net/dev").items() if name.startswith("eth")
    ]
    return sum(int(counts[8]) - 14 * int(counts[9]) for counts in wires)
