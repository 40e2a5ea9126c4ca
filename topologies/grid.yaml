# A 5 x 5 grid loses its middle router, and then gets it back.
# For a larger one: meshbed run topologies/grid.yaml --set 'generate.grid=[10, 10]'
name: grid
duration: 30s
generate: {grid: [5, 5]}
link-defaults: {delay: 2ms, jitter: 0.5ms, rate: 50mbit}
events:
  - {at: 10s, node: n13, state: stop}
  - {at: 20s, node: n13, state: start}
expect:
  - {by: 10s, converged: true}
  - {by: 20s, converged: true}
  - {by: 20s, node: n12, run: ping -c1 -W1 n14}
  - {by: 30s, converged: true}
