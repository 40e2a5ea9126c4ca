"""Builds a square grid of Mininet hosts, and prints the seconds that building and teardown took.

Run it in a network namespace of its own: Mininet makes its links where it is started.
"""

import sys
import time

from mininet.net import Mininet

side = int(sys.argv[1])
# Its initialisation would raise the host's kernel limits for good.
Mininet.inited = True

began = time.monotonic()
net = Mininet(controller=None)
hosts = [net.addHost(f"n{number}") for number in range(side * side)]
for number, node in enumerate(hosts):
    if number % side:
        net.addLink(hosts[number - 1], node)
    if number >= side:
        net.addLink(hosts[number - side], node)
net.start()
built = time.monotonic()
net.stop()
print(built - began, time.monotonic() - built)
