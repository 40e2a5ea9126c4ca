# The orchestrator and the dashboard in one container. Start it with `compose/up`.
services:
  meshbed:
    build: .
    # To run a lab from the folder above: [run, /labs/NAME.yaml, --listen, "0.0.0.0:8642"]
    command: [demo, --listen, "0.0.0.0:8642"]
    ports: ["127.0.0.1:${MESHBED_PORT-8642}:8642"]
    volumes: ["../topologies:/labs:ro", "runs:/runs"]
    # So that `docker compose exec` lands outside the lab, from where `meshbed exec` can enter it.
    init: true
    read_only: true
    tmpfs: [/run, /tmp]
    # The nodes are namespaces inside this container. It never sees the host's network or Docker's socket.
    cap_drop: [ALL]
    cap_add:
      - SYS_ADMIN # makes namespaces
      - NET_ADMIN # links and routes
      - NET_RAW # the link engine, ping and capture
      - NET_BIND_SERVICE # OLSRv2's port
      - SYS_CHROOT # `meshbed exec`
    # AppArmor's default profile forbids every mount.
    security_opt: ["apparmor=unconfined", "no-new-privileges:true"]
volumes:
  runs:
