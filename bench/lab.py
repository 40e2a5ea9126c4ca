"""Running meshbed as a user would, and timing it from outside."""

import json
import math
import os
import signal
import subprocess
import tempfile
import threading
import time
from pathlib import Path
from typing import Any, Self

from . import host

MESHBED = os.environ["MESHBED"]


class Lab:
    """`meshbed run` of a lab file, for the length of a `with` block."""

    def __init__(self, text: str, dashboard: bool = False) -> None:
        self.folder = tempfile.TemporaryDirectory(prefix="meshbed-bench-")
        self.path = Path(self.folder.name)
        (self.path / "lab.yaml").write_text(text)
        self.flags = [
            "--engine",
            "builtin",
            *(["--listen", "127.0.0.1:0"] if dashboard else ["--no-dashboard"]),
        ]
        #: What it has printed, and how long after its start.
        self.lines: list[tuple[float, str]] = []

    def __enter__(self) -> Self:
        began = time.monotonic()
        self.process = subprocess.Popen(
            [MESHBED, "run", "lab.yaml", "--out", "out", *self.flags],
            cwd=self.path,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )

        def listen() -> None:
            for line in self.process.stdout or []:
                self.lines.append((time.monotonic() - began, line))

        self.listener = threading.Thread(target=listen)
        self.listener.start()
        try:
            self.build_s = self.printed("s  built ")[0]
        except BaseException:
            self.__exit__()
            raise
        self.name = self.printed("meshbed exec ")[1].split()[-2]
        self.orchestrator = host.children(host.children(self.process.pid)[0])[0]
        return self

    def __exit__(self, *_: object) -> None:
        self.process.kill()
        self.process.wait()
        self.folder.cleanup()

    def printed(self, words: str, patience: float = 300) -> tuple[float, str]:
        """Waits for a line with these words."""

        def found() -> list[tuple[float, str]]:
            ended = not self.listener.is_alive()
            lines = [line for line in self.lines if words in line[1]]
            if ended and not lines:
                raise RuntimeError("meshbed ended:\n" + "".join(line for _, line in self.lines))
            return lines

        host.until(f"meshbed printed `{words}`", found, patience)
        return found()[0]

    def converged(self, patience: float = 300) -> float:
        """The seconds from the daemons' start until it first converged; infinite if it did not."""
        try:
            return self.printed("s  converged", patience)[0] - self.build_s
        except TimeoutError:
            return math.inf

    def daemons(self) -> list[int]:
        return host.children(self.orchestrator)

    def sh(self, node: str, script: str) -> str:
        command = [MESHBED, "exec", self.name, node, "--", "sh", "-ec", script]
        return subprocess.check_output(command, cwd=self.path, text=True, timeout=600)

    def tcp_mbit(self, sender: str, receiver: str, address: str, flags: str = "") -> float:
        """The goodput of one iperf3 flow over 5 s, after 2 s to get going."""
        self.sh(
            receiver, "iperf3 --server --one-off --daemon; until ss -Hltn | grep -q 5201; do sleep 0.05; done"
        )
        result = json.loads(self.sh(sender, f"iperf3 --json --omit 2 --time 5 --client {address} {flags}"))
        return float(result["end"]["sum_received"]["bits_per_second"]) / 1e6

    def end(self) -> float:
        """Presses Ctrl-C, and returns how long meshbed then took to exit."""
        began = time.monotonic()
        self.process.send_signal(signal.SIGINT)
        self.process.wait()
        return time.monotonic() - began

    def report(self) -> Any:
        self.end()
        return json.loads((self.path / "out/report.json").read_text())
