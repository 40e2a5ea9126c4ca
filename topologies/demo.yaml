# What `meshbed demo` runs: a rover streams video to its camp as it drives up a valley of Wi-Fi relays.
# The stream is handed from relay to relay, one of them loses power, and the mesh routes around it.
name: demo
duration: 60s
routing:
  protocol: olsrv2
  hello-interval: 500ms   # four times the usual pace, so that the story fits in a minute
  tc-interval: 1s
channels:
  air: {medium: builtin}  # reaches about 180 m
nodes:
  # A single waypoint stands still like a `position`, but lets the node be dragged any distance.
  Camp: {waypoints: [{at: 0s, position: [0, 150]}]}
  Farm: {waypoints: [{at: 0s, position: [100, 235]}]}
  Mill: {waypoints: [{at: 0s, position: [120, 100]}]}
  Chapel: {waypoints: [{at: 0s, position: [230, 255]}]}
  Bridge: {waypoints: [{at: 0s, position: [245, 125]}]}
  Ford: {waypoints: [{at: 0s, position: [235, 25]}]}
  Ridge: {waypoints: [{at: 0s, position: [360, 230]}]}
  Quarry: {waypoints: [{at: 0s, position: [365, 95]}]}
  Tower: {waypoints: [{at: 0s, position: [485, 190]}]}
  Lake: {waypoints: [{at: 0s, position: [490, 60]}]}
  Hut: {waypoints: [{at: 0s, position: [610, 140]}]}
  Rover:
    waypoints:
      - {at: 0s, position: [40, 40]}
      - {at: 8s, position: [40, 40]}
      - {at: 20s, position: [200, -25]}
      - {at: 34s, position: [400, 0]}
      - {at: 46s, position: [420, 0]}
      - {at: 58s, position: [590, 20]}
flows:
  - {name: video, from: Rover, to: Camp, rate: 500kbit, start: 6s}
  - {name: voice, from: Hut, to: Camp, rate: 64kbit, size: 160, start: 6s}
events:
  - {at: 36s, node: Bridge, state: kill}
  - {at: 50s, node: Bridge, state: start}
expect:
  - {by: 15s, converged: true}
  - {by: 50s, converged: true}
  - {flow: video, loss: {max: 40%}}
  - {flow: voice, loss: {max: 40%}}
