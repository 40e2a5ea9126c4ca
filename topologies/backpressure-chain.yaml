# Five radios 100 m apart on one channel, and a flow each way that together overload it.
# A radio senses those two hops away. At -88dBm it does not, and they are hidden terminals.
#
#   meshbed sweep topologies/backpressure-chain.yaml --seeds 3 \
#     --vary channels.air.carrier-sense=-95dBm,-88dBm --vary routing.backpressure=false,true
name: backpressure-chain
duration: 31s
routing: {protocol: olsrv2, backpressure: true}
channels: {air: {propagation: log-distance, carrier-sense: -95dBm}}
generate: {line: 5}
link-defaults: {channel: air}
flows:
  - {name: long, from: n1, to: n5, kind: udp, rate: 4mbit, start: 15s, stop: 30s}
  - {name: short, from: n4, to: n2, kind: udp, rate: 4mbit, start: 15s, stop: 30s}
expect:
  - {by: 15s, converged: true}
