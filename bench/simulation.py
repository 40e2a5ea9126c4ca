"""How much faster than real time a simulation runs, start and reports included."""

import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from . import host
from .lab import MESHBED
from .rows import Row

DURATION_S = 300
LAB = f"""
duration: {DURATION_S}s
generate: {{grid: [10, 10]}}
link-defaults: {{delay: 1ms}}
routing: olsrv2
expect: [{{converged: true}}]
"""


def measure() -> Iterator[Row]:
    host.settle()
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "lab.yaml").write_text(LAB)
        began = time.monotonic()
        subprocess.run([MESHBED, "sim", "lab.yaml"], cwd=folder, check=True, capture_output=True)
        speed = DURATION_S / (time.monotonic() - began)
    yield Row("Simulating 100 OLSRv2 nodes", speed, "× real time", at_least=50)
