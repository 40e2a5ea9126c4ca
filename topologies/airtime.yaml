# What one 802.11a channel at 54 Mbit/s carries. Each group of nodes is flooded with UDP in turn.
name: airtime
duration: 24s
routing: {protocol: babel, metric: etx, hello-interval: 1s}
nodes:
  a1: {position: [0, 0]}
  a2: {position: [20, 0]}
  b1: {position: [0, 1000]}
  b2: {position: [20, 1000]}
  c1:
  c2:
  c3:
  d1:
  d2:
  d3:
  e1:
  e2:
  e3:
# Long queues keep the air busy even if the host holds a sender up for a moment.
channels:
  field: {nodes: [a1, a2, b1, b2], queue: 400}
  rooms: {nodes: [c1, c2, c3, d1, d2, d3, e1, e2, e3], queue: 400}
link-defaults: {channel: rooms}
links: [[c1, c2], [c2, c3], [d1, d2], [d2, d3], [d1, d3], [e1, e2], [e2, e3]]
x-flood: &flood {rate: 34mbit, size: 1472}
flows:
  - {<<: *flood, name: one-hop, from: a1, to: a2, start: 8s, stop: 10.5s}
  - {<<: *flood, name: distant-a, from: a1, to: a2, start: 11s, stop: 13.5s}
  - {<<: *flood, name: distant-b, from: b1, to: b2, start: 11s, stop: 13.5s}
  - {<<: *flood, name: two-hops, from: c1, to: c3, start: 14s, stop: 16.5s}
  # d1 and d3 hear each other and take turns. e1 and e3 do not, and collide at e2.
  - {<<: *flood, name: polite-1, from: d1, to: d2, start: 17s, stop: 19.5s}
  - {<<: *flood, name: polite-3, from: d3, to: d2, start: 17s, stop: 19.5s}
  - {<<: *flood, name: hidden-1, from: e1, to: e2, start: 20s, stop: 22.5s}
  - {<<: *flood, name: hidden-3, from: e3, to: e2, start: 20s, stop: 22.5s}
expect:
  - {by: 8s, converged: true}
  # A 1472-byte payload takes 393.5 µs: DIFS 34, mean backoff 67.5, frame 248, SIFS 16, ACK 28. That is 29.9 Mbit/s.
  - {flow: one-hop, goodput: {min: 27mbit, max: 32.9mbit}}
  - {flow: distant-a, goodput: {min: 27mbit}}
  - {flow: distant-b, goodput: {min: 27mbit}}
  - {flow: two-hops, goodput: {min: 13mbit, max: 17mbit}}
  - {flow: polite-1, goodput: {min: 13.5mbit}}
  - {flow: polite-3, goodput: {min: 13.5mbit}}
  - {flow: hidden-1, goodput: {max: 13.5mbit}}
  - {flow: hidden-3, goodput: {max: 13.5mbit}}
