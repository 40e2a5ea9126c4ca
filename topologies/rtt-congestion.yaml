# Two equal paths, and a flow that fills whichever it is given. The full path's delay rises, so the route
# moves, so the other path fills. RFC 9616 has three stabilisers against this:
#   meshbed sweep topologies/rtt-congestion.yaml --sim --seeds 20 --duration 20min \
#     --vary routing.rtt-smoothing=off,0.836 --vary routing.rtt-bounded=false,true --vary routing.hysteresis=off,auto
name: rtt-congestion
duration: 60s
routing: {protocol: babel, metric: rtt}
link-defaults: {delay: 1ms, rate: 1mbit}
links: [[a, b], [b, d], [a, c], [c, d]]
flows:
  - {name: load, from: a, to: d, rate: 1mbit, start: 5s}
expect:
  - {flow: load, goodput: {min: 900kbit}}
  - {loop: {max: 0s}}
