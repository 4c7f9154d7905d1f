# A collector with two routers: docker compose -f deploy/lab/compose.yaml up --build
# netns.sh starts the same without Docker.
name: xfbmon-lab

services:
  xfbmon:
    build: { context: ../.., dockerfile: deploy/Dockerfile }
    command: [run, -c, /var/lib/xfbmon/xfbmon.toml]
    sysctls: { net.ipv4.ip_unprivileged_port_start: 179 }
    volumes: ["./xfbmon.toml:/var/lib/xfbmon/xfbmon.toml:ro"]
    ports: ["127.0.0.1:8179:8179", "127.0.0.1:50001:50001", "127.0.0.1:50002:50002", "127.0.0.1:50004:50004"]
    networks: { lab: { ipv4_address: 192.0.2.254 } }

  bird:
    build: { context: ., dockerfile: routers.Dockerfile }
    command: [bird, -f, -c, /lab/bird.conf, -s, /run/bird.ctl]
    volumes: ["./bird.conf:/lab/bird.conf:ro"]
    networks: { lab: { ipv4_address: 192.0.2.1 } }

  frr:
    build: { context: ., dockerfile: routers.Dockerfile }
    command: [/usr/lib/frr/bgpd, --no_zebra, --skip_runas, -P, "0", -f, /lab/frr.conf, -i, /run/bgpd.pid,
              --vty_socket, /run, --log, stdout]
    cap_add: [NET_ADMIN, NET_RAW, SYS_ADMIN]
    volumes: ["./frr.conf:/lab/frr.conf:ro"]
    networks: { lab: { ipv4_address: 192.0.2.2 } }

networks:
  lab:
    ipam:
      config: [{ subnet: 192.0.2.0/24, gateway: 192.0.2.253 }]
