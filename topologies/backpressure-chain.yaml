# Five radios in a row on one channel, each in range of the next, and a flow each way that overloads it.
#
#   meshbed sweep topologies/backpressure-chain.yaml --vary routing.backpressure=false,true --seeds 3
name: backpressure-chain
duration: 31s
routing: {protocol: olsrv2, backpressure: true}
channels: {air: }
generate: {line: 5}
link-defaults: {channel: air, rate: 6mbit}
flows:
  - {name: long, from: n1, to: n5, kind: udp, rate: 2mbit, start: 15s, stop: 30s}
  - {name: short, from: n4, to: n2, kind: udp, rate: 2mbit, start: 15s, stop: 30s}
expect:
  - {by: 15s, converged: true}
