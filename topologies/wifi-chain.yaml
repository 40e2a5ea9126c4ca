# Three Wi-Fi radios of the kernel's own in a row. The ends are out of each other's range until one walks over.
#   meshbed run topologies/wifi-chain.yaml --vm
name: wifi-chain
duration: 40s
routing: {protocol: babel, hello-interval: 1s}
nodes:
  a: {position: [0, 0]}
  b: {position: [100, 0]}
  c: {position: [230, 0]}
channels:
  air: {medium: hwsim, mode: mesh}
events:
  - {at: 20s, node: c, move: [0, 30], speed: 50m/s}
expect:
  - {by: 20s, path: [a, b, c]}
  - {by: 20s, node: a, run: ping -c1 -W2 c}
  - {by: 40s, path: [a, c]}
