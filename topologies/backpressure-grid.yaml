# Nine radios on one channel, each in range of those beside it, and two flows that cross and overload it.
#
#   meshbed sweep topologies/backpressure-grid.yaml --vary routing.backpressure=false,true --seeds 3
name: backpressure-grid
duration: 31s
routing: {protocol: olsrv2, backpressure: true}
channels: {air: }
generate: {grid: [3, 3]}
link-defaults: {channel: air, rate: 6mbit}
flows:
  - {name: across, from: n4, to: n6, kind: udp, rate: 2mbit, start: 15s, stop: 30s}
  - {name: diagonal, from: n1, to: n9, kind: udp, rate: 2mbit, start: 15s, stop: 30s}
expect:
  - {by: 15s, converged: true}
