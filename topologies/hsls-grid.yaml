# HSLS on a 5 x 5 grid. A link is cut, and then one of two gateways fails.
# On one radio channel: meshbed run topologies/hsls-grid.yaml --set 'channels.air={}' --set link-defaults.channel=air
name: hsls-grid
duration: 32s
routing: {protocol: hsls, hello-interval: 500ms}
generate: {grid: [5, 5]}
nodes:
  n1: {announce: [0.0.0.0/0, "::/0"]}
  n21: {routing: {names: [printer]}}
  n25: {announce: [0.0.0.0/0, "::/0"]}
events:
  # These addresses stand for the Internet. No router announces them.
  - {at: 1s, node: n1, run: &internet "ip address add 192.0.2.1 dev lo && ip address add 2001:db8::1 dev lo"}
  - {at: 1s, node: n25, run: *internet}
  - {at: 12s, link: [n12, n13], state: cut}
  - {at: 22s, node: n1, state: kill}
expect:
  - {by: 12s, converged: true}
  - {by: 12s, path: [n11, n12, n13, n14, n15]}
  - {by: 12s, node: n5, run: ping -c1 -W1 "$(meshbed-node --lookup printer | grep -x 10.0.0.21)"}
  - {by: 22s, converged: true}
  # Within two hops, only n1 can answer n7. Later, only n25 can.
  - {by: 22s, node: n7, run: "ping -c1 -W1 -t2 192.0.2.1 && ping -c1 -W1 -t2 2001:db8::1"}
  - {by: 32s, node: n7, run: "ping -c1 -W1 192.0.2.1 && ping -c1 -W1 2001:db8::1"}
  - {by: 32s, converged: true}
