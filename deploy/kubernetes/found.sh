#!/bin/sh
# Founds the named pods of a new cluster. Run it once, as in: ./found.sh mencius-{ca,va,ir}-{0,1,2}
# The ConfigMap mencius-founded outlives the volumes, so a pod that loses its own joins, and is never founded again.
set -eu
[ $# -gt 0 ] || { echo "Usage: $0 POD..." >&2 && exit 2; }
founded=$(kubectl -n mencius get configmap mencius-founded --ignore-not-found -o name)
[ -z "$founded" ] || { echo "The cluster is founded; a pod with an empty volume joins by itself" >&2 && exit 1; }

for pod in "$@"; do
  kubectl -n mencius exec "$pod" -c await-founding -- sh -ec '
    mencius init --config /etc/mencius/cluster.yaml --node "$NODE" --data /var/lib/mencius/data
    touch /var/lib/mencius/founded
    sync /var/lib/mencius'
done
kubectl -n mencius create configmap mencius-founded --from-literal=founded=yes
