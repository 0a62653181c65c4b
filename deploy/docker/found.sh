#!/bin/sh
# Builds the image and founds the cluster of compose.yaml. Run it once.
set -eu
cd "$(dirname "$0")"

docker build -f Dockerfile -t mencius-n ../..
# This fails if there are keys already, so a node that lost its volume is never founded a second time.
docker compose run --rm keygen
for node in ca-1 ca-2 ca-3 va-1 va-2 va-3 ir-1 ir-2 ir-3; do
  docker compose run --rm "$node" init --config /etc/mencius/cluster.yaml --node "$node" --data /var/lib/mencius/data
done
