# A clean, slow link beside two fast hops that lose packets.
# Hop count and ETX take the slow link. DAT weighs loss against bitrate, and takes the detour.
#
#   meshbed sweep topologies/fast-detour.yaml --sim --seeds 20 \
#     --vary routing.metric=dat,dat-draft03,hop --vary links.0.rate=1mbit,18mbit
name: fast-detour
duration: 25s
routing: olsrv2
links:
  - {endpoints: [a, b], rate: 1mbit}
  - {endpoints: [a, relay], rate: 54mbit, loss: 10%}
  - {endpoints: [relay, b], rate: 54mbit, loss: 10%}
flows:
  # A longer flow crowds the hellos out of the slow link, and then every metric leaves it now and then.
  - {name: bulk, from: a, to: b, kind: udp, rate: 40mbit, start: 20s, stop: 24s}
  # This has each hop's address resolved by then. On these links that often takes a second try, a second later.
  - {name: warm-up, from: a, to: b, kind: ping, start: 15s, stop: 20s}
expect:
  - {by: 15s, converged: true}
  - {flow: bulk, goodput: {min: 20mbit}}
