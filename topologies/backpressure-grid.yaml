# Nine radios 100 m apart on one channel, and two flows that cross and together overload it.
# A radio senses those two hops away. At -88dBm it does not, and they are hidden terminals.
#
#   meshbed sweep topologies/backpressure-grid.yaml --seeds 3 \
#     --vary channels.air.carrier-sense=-95dBm,-88dBm --vary routing.backpressure=false,true
name: backpressure-grid
duration: 31s
routing: {protocol: olsrv2, backpressure: true}
channels: {air: {propagation: log-distance, carrier-sense: -95dBm}}
generate: {grid: [3, 3]}
link-defaults: {channel: air}
flows:
  - {name: across, from: n4, to: n6, kind: udp, rate: 4mbit, start: 15s, stop: 30s}
  - {name: diagonal, from: n1, to: n9, kind: udp, rate: 4mbit, start: 15s, stop: 30s}
expect:
  - {by: 15s, converged: true}
