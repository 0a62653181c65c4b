# The cluster of these manifests. Each node is named after its pod.
cluster: shop

sites:
  - name: ca
    nodes:
      - name: mencius-ca-0
        lan: mencius-ca-0.mencius-ca.mencius.svc.cluster.local:7100
        wan: mencius-ca-0.mencius-ca.mencius.svc.cluster.local:7101
        client: mencius-ca-0.mencius-ca.mencius.svc.cluster.local:7102
        http: mencius-ca-0.mencius-ca.mencius.svc.cluster.local:7103
        # A pod's own name may not resolve yet when it starts.
        bind: &everywhere
          lan: 0.0.0.0:7100
          wan: 0.0.0.0:7101
          client: 0.0.0.0:7102
          http: 0.0.0.0:7103
      - name: mencius-ca-1
        lan: mencius-ca-1.mencius-ca.mencius.svc.cluster.local:7100
        wan: mencius-ca-1.mencius-ca.mencius.svc.cluster.local:7101
        client: mencius-ca-1.mencius-ca.mencius.svc.cluster.local:7102
        http: mencius-ca-1.mencius-ca.mencius.svc.cluster.local:7103
        bind: *everywhere
      - name: mencius-ca-2
        lan: mencius-ca-2.mencius-ca.mencius.svc.cluster.local:7100
        wan: mencius-ca-2.mencius-ca.mencius.svc.cluster.local:7101
        client: mencius-ca-2.mencius-ca.mencius.svc.cluster.local:7102
        http: mencius-ca-2.mencius-ca.mencius.svc.cluster.local:7103
        bind: *everywhere
  - name: va
    nodes:
      - name: mencius-va-0
        lan: mencius-va-0.mencius-va.mencius.svc.cluster.local:7100
        wan: mencius-va-0.mencius-va.mencius.svc.cluster.local:7101
        client: mencius-va-0.mencius-va.mencius.svc.cluster.local:7102
        http: mencius-va-0.mencius-va.mencius.svc.cluster.local:7103
        bind: *everywhere
      - name: mencius-va-1
        lan: mencius-va-1.mencius-va.mencius.svc.cluster.local:7100
        wan: mencius-va-1.mencius-va.mencius.svc.cluster.local:7101
        client: mencius-va-1.mencius-va.mencius.svc.cluster.local:7102
        http: mencius-va-1.mencius-va.mencius.svc.cluster.local:7103
        bind: *everywhere
      - name: mencius-va-2
        lan: mencius-va-2.mencius-va.mencius.svc.cluster.local:7100
        wan: mencius-va-2.mencius-va.mencius.svc.cluster.local:7101
        client: mencius-va-2.mencius-va.mencius.svc.cluster.local:7102
        http: mencius-va-2.mencius-va.mencius.svc.cluster.local:7103
        bind: *everywhere
  - name: ir
    nodes:
      - name: mencius-ir-0
        lan: mencius-ir-0.mencius-ir.mencius.svc.cluster.local:7100
        wan: mencius-ir-0.mencius-ir.mencius.svc.cluster.local:7101
        client: mencius-ir-0.mencius-ir.mencius.svc.cluster.local:7102
        http: mencius-ir-0.mencius-ir.mencius.svc.cluster.local:7103
        bind: *everywhere
      - name: mencius-ir-1
        lan: mencius-ir-1.mencius-ir.mencius.svc.cluster.local:7100
        wan: mencius-ir-1.mencius-ir.mencius.svc.cluster.local:7101
        client: mencius-ir-1.mencius-ir.mencius.svc.cluster.local:7102
        http: mencius-ir-1.mencius-ir.mencius.svc.cluster.local:7103
        bind: *everywhere
      - name: mencius-ir-2
        lan: mencius-ir-2.mencius-ir.mencius.svc.cluster.local:7100
        wan: mencius-ir-2.mencius-ir.mencius.svc.cluster.local:7101
        client: mencius-ir-2.mencius-ir.mencius.svc.cluster.local:7102
        http: mencius-ir-2.mencius-ir.mencius.svc.cluster.local:7103
        bind: *everywhere

security:
  directory: keys
