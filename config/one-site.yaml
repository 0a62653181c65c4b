# One site of three nodes. It survives the loss of any one node, but not of the site.
# Every setting is described in docs/configuration.md.
cluster: shop

sites:
  - name: ca
    nodes:
      - name: ca-1
        lan: ca-1.shop.example:7100 # the other nodes of this site
        wan: ca-1.shop.example:7101 # other sites; required, though idle here
        client: ca-1.shop.example:7102 # the client library and the commands
        http: ca-1.shop.example:7103 # HTTP API, metrics, status page; optional
      - name: ca-2
        lan: ca-2.shop.example:7100
        wan: ca-2.shop.example:7101
        client: ca-2.shop.example:7102
        http: ca-2.shop.example:7103
      - name: ca-3
        lan: ca-3.shop.example:7100
        wan: ca-3.shop.example:7101
        client: ca-3.shop.example:7102
        http: ca-3.shop.example:7103

security:
  directory: keys # beside this file; mencius keygen fills it
