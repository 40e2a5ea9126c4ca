# The diamond of RFC 9616. Routers a, b and d are in Paris; c is in Tokyo.
# Both ways from a to d are two hops, so only the RTT metric tells them apart.
name: paris-tokyo
seed: 1
duration: 60s
runtime: netns
routing: {protocol: babel, metric: rtt}
nodes:
  a:
  b:
  c: {position: [900, 0]}
  d:
links:
  - {endpoints: [a, b], delay: 1ms}
  - {endpoints: [b, d], delay: 1ms, rate: 20mbit}
  - {endpoints: [a, c], delay: 120ms, loss: 1%, reverse: {loss: 5%}}
  - {endpoints: [c, d], delay: 120ms}
flows:
  - {name: call, from: a, to: d, kind: udp, rate: 1mbit, start: 15s, stop: 55s}
events:
  - {at: 25s, link: [a, b], state: cut}
  - {at: 50s, link: [a, c], set: {loss: 10%}}
  - {at: 55s, node: b, state: kill}
expect:
  - {by: 15s, converged: true}
  - {at: 20s, node: a, run: ping -4 -c1 d}
  - {at: 20s, node: a, run: ping -6 -c1 d}
  - {at: 24s, path: [a, b, d]}
  - {at: 48s, path: [a, c, d]}
  # The way through Tokyo loses packets, so these wait for the first answer.
  - {at: 45s, node: a, run: ping -4 -c1 -w4 d}
  - {at: 45s, node: a, run: ping -6 -c1 -w4 d}
  - {flow: call, goodput: {min: 500kbit}}
