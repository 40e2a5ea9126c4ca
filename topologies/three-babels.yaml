# Compares our Babel with babeld and BIRD, each with its own default timers:
#
#   meshbed sweep topologies/three-babels.yaml --vary routing.protocol=babel,babeld,bird --seeds 5 --jobs 15
name: three-babels
duration: 70s
routing: {metric: hop}
generate: {grid: [4, 4]}
link-defaults: {delay: 1ms}
events: [{at: 35s, link: [n6, n7], state: cut}]
expect:
  - {by: 35s, converged: true}
  - {by: 70s, converged: true}
