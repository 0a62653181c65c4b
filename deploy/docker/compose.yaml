# Three sites of three nodes on one machine, secured. Once: ./found.sh. From then on: docker compose up -d.
name: mencius

x-common: &common
  image: mencius-n
  pull_policy: never
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-config: &config ./cluster.yaml:/etc/mencius/cluster.yaml:ro
# One machine is one trust domain, so all nodes share the folder. On separate machines, give each only its own keys.
x-keys: &keys keys:/etc/mencius/keys:ro

x-node: &node
  <<: *common
  restart: unless-stopped
  environment:
    NODE_EXTRA_CA_CERTS: /etc/mencius/keys/ca.crt
  healthcheck:
    test: [CMD, node, -e, "fetch('https://127.0.0.1:7103/readyz').then((reply) => process.exit(reply.ok ? 0 : 1))"]
    interval: 10s
    timeout: 5s
    start_period: 30s

services:
  ca-1:
    <<: *node
    command: serve --config /etc/mencius/cluster.yaml --node ca-1 --data /var/lib/mencius/data
    volumes: [*config, *keys, "ca-1:/var/lib/mencius"]
    ports: ["127.0.0.1:7102:7102", "127.0.0.1:7103:7103"]
  ca-2:
    <<: *node
    command: serve --config /etc/mencius/cluster.yaml --node ca-2 --data /var/lib/mencius/data
    volumes: [*config, *keys, "ca-2:/var/lib/mencius"]
  ca-3:
    <<: *node
    command: serve --config /etc/mencius/cluster.yaml --node ca-3 --data /var/lib/mencius/data
    volumes: [*config, *keys, "ca-3:/var/lib/mencius"]
  va-1:
    <<: *node
    command: serve --config /etc/mencius/cluster.yaml --node va-1 --data /var/lib/mencius/data
    volumes: [*config, *keys, "va-1:/var/lib/mencius"]
    ports: ["127.0.0.1:7202:7102", "127.0.0.1:7203:7103"]
  va-2:
    <<: *node
    command: serve --config /etc/mencius/cluster.yaml --node va-2 --data /var/lib/mencius/data
    volumes: [*config, *keys, "va-2:/var/lib/mencius"]
  va-3:
    <<: *node
    command: serve --config /etc/mencius/cluster.yaml --node va-3 --data /var/lib/mencius/data
    volumes: [*config, *keys, "va-3:/var/lib/mencius"]
  ir-1:
    <<: *node
    command: serve --config /etc/mencius/cluster.yaml --node ir-1 --data /var/lib/mencius/data
    volumes: [*config, *keys, "ir-1:/var/lib/mencius"]
    ports: ["127.0.0.1:7302:7102", "127.0.0.1:7303:7103"]
  ir-2:
    <<: *node
    command: serve --config /etc/mencius/cluster.yaml --node ir-2 --data /var/lib/mencius/data
    volumes: [*config, *keys, "ir-2:/var/lib/mencius"]
  ir-3:
    <<: *node
    command: serve --config /etc/mencius/cluster.yaml --node ir-3 --data /var/lib/mencius/data
    volumes: [*config, *keys, "ir-3:/var/lib/mencius"]

  # These two run only when asked for, as in: docker compose run --rm cli append hello
  keygen:
    <<: *common
    profiles: [tools]
    command: keygen --config /etc/mencius/cluster.yaml
    volumes: [*config, "keys:/etc/mencius/keys"]
  cli:
    <<: *common
    profiles: [tools]
    environment:
      MENCIUS_ENDPOINTS: ca-1:7102,ca-2:7102,ca-3:7102
      MENCIUS_CREDENTIALS: /etc/mencius/keys/clients/app.json
    volumes: [*keys]

volumes:
  keys:
  ca-1:
  ca-2:
  ca-3:
  va-1:
  va-2:
  va-3:
  ir-1:
  ir-2:
  ir-3:
