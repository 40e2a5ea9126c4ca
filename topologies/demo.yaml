# What `meshbed demo` runs: eight European cities, two failures and two recoveries.
# Click Lisbon and then Warsaw in the dashboard, and watch the path move.
name: demo
duration: 60s
routing:
  protocol: babel
  metric: rtt
  hello-interval: 1s      # notices a failure four times sooner than the default
  rtt-min: 1ms            # these distances are short, so let every millisecond count
  rtt-max: 40ms
  max-rtt-penalty: 600
nodes:
  Lisbon: {location: [38.7, -9.1]}
  Madrid: {location: [40.4, -3.7]}
  London: {location: [51.5, -0.1]}
  Paris: {location: [48.9, 2.4]}
  Milan: {location: [45.5, 9.2]}
  Berlin: {location: [52.5, 13.4]}
  Vienna: {location: [48.2, 16.4]}
  Warsaw: {location: [52.2, 21.0]}
links:
  - {endpoints: [Lisbon, Madrid], delay: 3ms}
  - {endpoints: [Lisbon, London], delay: 19ms, rate: 10mbit}
  - {endpoints: [Madrid, Paris], delay: 5ms}
  - {endpoints: [Madrid, Milan], delay: 18ms, loss: 2%}
  - {endpoints: [London, Paris], delay: 2ms}
  - {endpoints: [London, Berlin], delay: 5ms}
  - {endpoints: [Paris, Berlin], delay: 4ms}
  - {endpoints: [Paris, Milan], delay: 3ms}
  - {endpoints: [Milan, Vienna], delay: 3ms}
  - {endpoints: [Berlin, Warsaw], delay: 3ms}
  - {endpoints: [Vienna, Warsaw], delay: 3ms}
events:
  - {at: 20s, link: [Madrid, Paris], state: cut}
  - {at: 35s, node: Berlin, state: kill}
  - {at: 50s, link: [Madrid, Paris], state: up}
  - {at: 50s, node: Berlin, state: start}
expect:
  - {by: 10s, converged: true}
  - {by: 20s, path: [Lisbon, Madrid, Paris, Berlin, Warsaw]}
  - {by: 35s, path: [Lisbon, London, Berlin, Warsaw]}
  - {by: 50s, path: [Lisbon, Madrid, Milan, Vienna, Warsaw]}
  - {by: 60s, converged: true}
