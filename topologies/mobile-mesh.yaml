# 25 people walk about a park with Wi-Fi radios that reach about 170 m, and two of them talk.
#   meshbed sweep topologies/mobile-mesh.yaml --sim --seeds 10 --vary routing=babel,olsrv2,hsls
name: mobile-mesh
duration: 60s
routing: {protocol: babel, hello-interval: 1s}
generate: {nodes: 25}
channels:
  air: {medium: builtin, propagation: {model: log-distance, exponent: 2.7}}
mobility: {model: random-waypoint, area: [600, 400], speed: [1m/s, 2m/s], pause: 5s}
flows:
  - {name: call, from: n1, to: n25, rate: 64kbit, size: 160, start: 15s}
expect:
  - {by: 15s, converged: true}
  - {flow: call, loss: {max: 20%}}
