#!/bin/sh
# Founds the named pods of a new cluster. Run it once, as in: ./found.sh mencius-{ca,va,ir}-{0,1,2}
# Never run it for a pod that lost its volume: that node has forgotten its votes, and could break the stream.
set -eu
[ $# -gt 0 ] || { echo "Usage: $0 POD..." >&2 && exit 2; }

for pod in "$@"; do
  kubectl -n mencius exec "$pod" -c await-founding -- sh -ec '
    mencius init --config /etc/mencius/cluster.yaml --node "$NODE" --data /var/lib/mencius/data
    touch /var/lib/mencius/founded
    sync /var/lib/mencius'
done
