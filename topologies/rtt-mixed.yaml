# Routers with and without the RTT extension disagree about every link's cost. They should still neither
# loop nor drop packets while delays shift under them:
#   meshbed sweep topologies/rtt-mixed.yaml --sim --seeds 40
name: rtt-mixed
duration: 60s
routing: {protocol: babel, metric: rtt}
generate: {grid: [4, 4]}
x-plain: &plain {routing: {metric: etx}}
nodes: {n2: *plain, n3: *plain, n5: *plain, n8: *plain, n10: *plain, n12: *plain, n13: *plain, n15: *plain}
link-defaults: {delay: 5ms, jitter: 2ms}
links:
  - {endpoints: [n6, n7], delay: 80ms}
  - {endpoints: [n6, n10], delay: 40ms}
  - {endpoints: [n11, n12], delay: 60ms}
flows:
  - {name: across, from: n6, to: n11, rate: 100kbit, start: 10s}
events:
  - {at: 15s, link: [n6, n7], set: {delay: 5ms}}
  - {at: 15s, link: [n10, n11], set: {delay: 120ms}}
  - {at: 30s, link: [n7, n11], set: {delay: 90ms}}
  - {at: 30s, link: [n6, n10], set: {delay: 5ms}}
expect:
  - {converged: true}
  - {loop: {max: 0s}, black-hole: {max: 0s}}
