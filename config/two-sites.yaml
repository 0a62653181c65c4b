# Two sites of three nodes, on IPv6. Each site survives the loss of one node.
# The stream stops while either site is down or cut off, in both commit modes: one site of two is no majority.
# A third site, even of one node, removes that weakness under majority commit.
cluster: shop

sites:
  - name: ca
    nodes:
      - name: ca-1
        lan: "[2001:db8:1::1]:7100"
        wan: "[2001:db8:1::1]:7101"
        client: "[2001:db8:1::1]:7102"
        http: "[2001:db8:1::1]:7103"
      - name: ca-2
        lan: "[2001:db8:1::2]:7100"
        wan: "[2001:db8:1::2]:7101"
        client: "[2001:db8:1::2]:7102"
        http: "[2001:db8:1::2]:7103"
      - name: ca-3
        lan: "[2001:db8:1::3]:7100"
        wan: "[2001:db8:1::3]:7101"
        client: "[2001:db8:1::3]:7102"
        http: "[2001:db8:1::3]:7103"
  - name: va
    nodes:
      - name: va-1
        lan: "[2001:db8:2::1]:7100"
        wan: "[2001:db8:2::1]:7101"
        client: "[2001:db8:2::1]:7102"
        http: "[2001:db8:2::1]:7103"
      - name: va-2
        lan: "[2001:db8:2::2]:7100"
        wan: "[2001:db8:2::2]:7101"
        client: "[2001:db8:2::2]:7102"
        http: "[2001:db8:2::2]:7103"
      - name: va-3
        lan: "[2001:db8:2::3]:7100"
        wan: "[2001:db8:2::3]:7101"
        client: "[2001:db8:2::3]:7102"
        http: "[2001:db8:2::3]:7103"

wan:
  # majority: both sites hold an entry before it is acknowledged, at the cost of one round trip.
  # origin: its own site holds it, which takes about half as long; a destroyed site takes its unsent entries with it.
  commit: majority

security:
  directory: keys # beside this file; mencius keygen fills it
