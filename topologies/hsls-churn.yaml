# A grid in which each node sees a link change about once per tick: a failure is two changes, at two ends each.
# For N nodes that takes N / 8 failures a second. docs/results.md has this lab at up to 1,024 nodes.
name: hsls-churn
duration: 36s
routing: {protocol: hsls, metric: hop, hello-interval: 250ms, tick: 2s, large-beacon: off}
generate: {grid: [4, 4]}
link-defaults: {delay: 2ms}
churn: {links: 2/s, downtime: 2s, start: 10s, stop: 22s}
expect:
  - {by: 10s, converged: true}
  - {converged: true}
