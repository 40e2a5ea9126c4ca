# Hop count cannot tell Paris from Tokyo, and the RTT metric can:
#   meshbed sweep topologies/rtt-diamond.yaml --sim --seeds 40 --vary routing.metric=hop,rtt --vary stagger=0s,10s
# A run fails if it ends up going through Tokyo.
name: rtt-diamond
duration: 45s
stagger: 10s      # real routers do not boot together, and of two equal routes the first stays
routing: {protocol: babel, metric: rtt}
nodes: {a: {label: a (Paris)}, b: {label: b (Paris)}, c: {label: c (Tokyo)}, d: {label: d (Paris)}}
links:
  - {endpoints: [a, b], delay: 1ms}
  - {endpoints: [b, d], delay: 1ms}
  - {endpoints: [a, c], delay: 120ms}
  - {endpoints: [c, d], delay: 120ms}
flows:
  - {name: ping, from: a, to: d, kind: ping, start: 35s}
expect:
  - {path: [a, b, d]}
