# Two disjoint paths of 10 Mbit/s. Plain OLSRv2 uses one of them, and backpressure both.
#
#   meshbed sweep topologies/two-paths.yaml --vary routing.backpressure=false,true --seeds 3
name: two-paths
duration: 21s
routing: {protocol: olsrv2, backpressure: true}
link-defaults: {rate: 10mbit, delay: 2ms}
links:
  - [source, upper]
  - [upper, sink]
  - [source, lower]
  - [lower, sink]
flows:
  - {name: bulk, from: source, to: sink, kind: udp, rate: 22mbit, start: 10s, stop: 20s}
expect:
  - {by: 10s, converged: true}
  - {flow: bulk, goodput: {min: 13mbit}}
