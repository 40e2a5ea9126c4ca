# Links and routers fail at random, and the network is split once, while a call crosses it.
#   meshbed sweep topologies/churn.yaml --sim --seeds 30 --vary routing.hello-interval=250ms,1s,4s
name: churn
duration: 60s
routing: {protocol: babel, hello-interval: 1s}
generate: {grid: [4, 4]}
link-defaults: {delay: 3ms}
flows:
  - {name: call, from: n1, to: n16, rate: 64kbit, size: 160, start: 5s}
churn:
  - {links: 12/min, downtime: 8s, start: 10s, stop: 35s}
  - {nodes: 4/min, downtime: 8s, start: 10s, stop: 35s, except: [n1, n16]}
events:
  - {at: 40s, partition: [n1, n2, n5, n6]}
  - {at: 45s, partition: [n1, n2, n5, n6], state: up}
expect:
  - {converged: true}
  - {flow: call, loss: {max: 70%}}
