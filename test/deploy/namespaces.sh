#!/usr/bin/env bash
# Runs config/three-regions.yaml, secured, with each node in a network namespace of its own. Then it moves a node
# of a second cluster to another address under the same host name. Needs root, iproute2 and a built package.
set -euo pipefail

# Everything happens in new namespaces, so the machine's network and /etc stay as they are, and no process outlives this.
[ "${1:-}" = inside ] || exec unshare --net --mount --pid --fork --kill-child --mount-proc "$0" inside

repo=$(cd "$(dirname "$0")/../.." && pwd)
work=$(mktemp -d)
trap '[ $? = 0 ] || tail -n 5 "$work"/*/*.log; rm -rf "$work"' EXIT
mount -t tmpfs tmpfs /run
ip link set lo up
echo 1 >/proc/sys/net/ipv4/ip_forward
declare -A network=([ca]=192.0.2 [va]=198.51.100 [ir]=203.0.113) pid

add_machine() { # name, site, last part of the address
  ip netns add "$1"
  ip link add "to-$1" type veth peer name eth0 netns "$1"
  ip link set "to-$1" master "site-$2" up
  ip -n "$1" address add "${network[$2]}.$3/24" dev eth0
  ip -n "$1" link set lo up
  ip -n "$1" link set eth0 up
  ip -n "$1" route add default via "${network[$2]}.1"
}

mencius() { node "$repo/dist/cli/main.js" "$@"; }

serve() { # node, machine
  ip netns exec "$2" node "$repo/dist/cli/main.js" serve --config cluster.yaml --node "$1" --data "$1" 2>>"$1.log" &
  pid[$1]=$!
}

stop() {
  for name in "$@"; do kill "${pid[$name]}"; done
  for name in "$@"; do wait "${pid[$name]}"; done
}

call() { # machine, endpoint's host, client, command
  ip netns exec "$1" node "$repo/dist/cli/main.js" "${@:4}" \
    --endpoints "$2:7102" --credentials "keys/clients/$3.json" --timeout 60s
}

expect() {
  [ "$2" = "$3" ] || { echo "FAILED: $1: expected \"$3\", got \"$2\"" && exit 1; }
  echo "ok: $1"
}

for site in ca va ir; do
  ip link add "site-$site" type bridge
  ip address add "${network[$site]}.1/24" dev "site-$site"
  ip link set "site-$site" up
  for seat in 1 2 3; do add_machine "$site-$seat" "$site" "1$seat"; done
done

mkdir "$work/regions" && cd "$work/regions"
cp "$repo/config/three-regions.yaml" cluster.yaml
mencius keygen --config cluster.yaml >/dev/null 2>&1
for name in {ca,va,ir}-{1,2,3}; do mencius init --config cluster.yaml --node "$name" --data "$name" >/dev/null; done
for name in {ca,va,ir}-{1,2,3}; do serve "$name" "$name"; done

index=0
for site in ca va ir; do
  expect "append at $site" "$(call "$site-2" "${network[$site]}.11" app append "$site")" $((++index))
done
ip link set site-ir down
expect "append while ir is cut off" "$(call ca-1 192.0.2.12 app append without-ir)" 4
ip link set site-ir up
expect "append at ir once it is back" "$(call ir-1 203.0.113.11 app append back)" 5
expect "tail at ir" "$(call ir-1 203.0.113.11 app tail --raw | xargs)" "ca va ir without-ir back"
expect "verify" "$(call va-1 198.51.100.11 admin verify | tail -n 1)" "All 9 nodes agree."
stop {ca,va,ir}-{1,2,3}

# Two sites need each other for every entry, so the second append shows that "stays" has found "moves" again.
mkdir "$work/names" && cd "$work/names"
cat >cluster.yaml <<YAML
cluster: names
sites:
  - { name: a, nodes: [{ name: stays, lan: stays.example:7100, wan: stays.example:7101, client: stays.example:7102 }] }
  - { name: b, nodes: [{ name: moves, lan: moves.example:7100, wan: moves.example:7101, client: moves.example:7102 }] }
security: { directory: keys }
YAML
printf '192.0.2.11 stays.example\n198.51.100.11 moves.example\n' >hosts
mount --bind hosts /etc/hosts
mencius keygen --config cluster.yaml >/dev/null 2>&1
for name in stays moves; do mencius init --config cluster.yaml --node $name --data $name >/dev/null; done
serve stays ca-1
serve moves va-1
expect "append by host name" "$(call ca-1 stays.example app append before)" 1
stop moves
printf '192.0.2.11 stays.example\n203.0.113.11 moves.example\n' >hosts
serve moves ir-1
expect "append after a node moved to another address" "$(call ca-1 stays.example app append after)" 2
stop stays moves
