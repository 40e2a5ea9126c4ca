# The direct link loses 70% from a to b, and nothing the other way.
# DAT has a metric for each direction, so a goes round by the relay while b answers directly.
name: one-way
duration: 40s
routing: {protocol: olsrv2, hello-interval: 500ms, hello-hold-time: 20s}
link-defaults: {rate: 11mbit}
links:
  - {endpoints: [a, b], loss: 70%, reverse: {loss: 0%}}
  - [a, relay]
  - [relay, b]
expect:
  - {at: 39s, path: [a, relay, b]}
  - {at: 39s, path: [b, a]}
