# Three regions of three nodes: the usual production shape.
# It survives the loss of one whole region, and of one node in each of the others.
# Names, their order and wan.commit are fixed by mencius init. Addresses may change later.
cluster: shop

sites:
  - name: ca # California
    nodes:
      - name: ca-1
        lan: 192.0.2.11:7100 # the other nodes of this site
        wan: 192.0.2.11:7101 # every node of the other sites
        client: 192.0.2.11:7102 # the client library and the commands
        http: 192.0.2.11:7103 # HTTP API, metrics, status page; optional
      - name: ca-2
        lan: 192.0.2.12:7100
        wan: 192.0.2.12:7101
        client: 192.0.2.12:7102
        http: 192.0.2.12:7103
      - name: ca-3
        lan: 192.0.2.13:7100
        wan: 192.0.2.13:7101
        client: 192.0.2.13:7102
        http: 192.0.2.13:7103
  - name: va # Virginia
    nodes:
      - name: va-1
        lan: 198.51.100.11:7100
        wan: 198.51.100.11:7101
        client: 198.51.100.11:7102
        http: 198.51.100.11:7103
      - name: va-2
        lan: 198.51.100.12:7100
        wan: 198.51.100.12:7101
        client: 198.51.100.12:7102
        http: 198.51.100.12:7103
      - name: va-3
        lan: 198.51.100.13:7100
        wan: 198.51.100.13:7101
        client: 198.51.100.13:7102
        http: 198.51.100.13:7103
  - name: ir # Ireland
    nodes:
      - name: ir-1
        lan: 203.0.113.11:7100
        wan: 203.0.113.11:7101
        client: 203.0.113.11:7102
        http: 203.0.113.11:7103
      - name: ir-2
        lan: 203.0.113.12:7100
        wan: 203.0.113.12:7101
        client: 203.0.113.12:7102
        http: 203.0.113.12:7103
      - name: ir-3
        lan: 203.0.113.13:7100
        wan: 203.0.113.13:7101
        client: 203.0.113.13:7102
        http: 203.0.113.13:7103

wan:
  commit: majority # two regions hold an entry before it is acknowledged

retention:
  bytes: 1GiB # of the stream, and as much again of the site log, on every node

security:
  directory: keys # beside this file; mencius keygen fills it
