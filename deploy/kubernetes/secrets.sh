#!/bin/sh
# Gives each region its own nodes' keys from the folder that mencius keygen filled. Run it after every keygen command.
set -eu
cd "$(dirname "$0")/keys"

for region in ca va ir; do
  set -- --from-file=trust.json
  for file in nodes/mencius-"$region"-*; do set -- "$@" --from-file="$file"; done
  kubectl -n mencius create secret generic "mencius-keys-$region" "$@" --dry-run=client -o yaml |
    kubectl -n mencius apply --server-side -f -
done
