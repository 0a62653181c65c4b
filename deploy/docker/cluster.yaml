# The cluster of compose.yaml. Each host name is a service.
cluster: shop

sites:
  - name: ca
    nodes:
      - name: ca-1
        lan: ca-1:7100
        wan: ca-1:7101
        client: ca-1:7102
        http: ca-1:7103
        # The health check comes in through loopback, and the peers through the network.
        bind: &everywhere
          lan: 0.0.0.0:7100
          wan: 0.0.0.0:7101
          client: 0.0.0.0:7102
          http: 0.0.0.0:7103
      - name: ca-2
        lan: ca-2:7100
        wan: ca-2:7101
        client: ca-2:7102
        http: ca-2:7103
        bind: *everywhere
      - name: ca-3
        lan: ca-3:7100
        wan: ca-3:7101
        client: ca-3:7102
        http: ca-3:7103
        bind: *everywhere
  - name: va
    nodes:
      - name: va-1
        lan: va-1:7100
        wan: va-1:7101
        client: va-1:7102
        http: va-1:7103
        bind: *everywhere
      - name: va-2
        lan: va-2:7100
        wan: va-2:7101
        client: va-2:7102
        http: va-2:7103
        bind: *everywhere
      - name: va-3
        lan: va-3:7100
        wan: va-3:7101
        client: va-3:7102
        http: va-3:7103
        bind: *everywhere
  - name: ir
    nodes:
      - name: ir-1
        lan: ir-1:7100
        wan: ir-1:7101
        client: ir-1:7102
        http: ir-1:7103
        bind: *everywhere
      - name: ir-2
        lan: ir-2:7100
        wan: ir-2:7101
        client: ir-2:7102
        http: ir-2:7103
        bind: *everywhere
      - name: ir-3
        lan: ir-3:7100
        wan: ir-3:7101
        client: ir-3:7102
        http: ir-3:7103
        bind: *everywhere

security:
  directory: keys
