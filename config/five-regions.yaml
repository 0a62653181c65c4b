# Five regions of three nodes, each behind NAT.
# It survives the loss of two whole regions, and of one node in each of the others.
cluster: shop

sites:
  - name: ca # California
    nodes:
      - name: ca-1
        lan: ca-1.internal.example:7100
        wan: ca-1.public.example:7101
        client: ca-1.internal.example:7102
        http: ca-1.internal.example:7103
        # Other sites dial the public name, which is no address of the machine itself.
        bind: &behind-nat
          wan: 0.0.0.0:7101
      - name: ca-2
        lan: ca-2.internal.example:7100
        wan: ca-2.public.example:7101
        client: ca-2.internal.example:7102
        http: ca-2.internal.example:7103
        bind: *behind-nat
      - name: ca-3
        lan: ca-3.internal.example:7100
        wan: ca-3.public.example:7101
        client: ca-3.internal.example:7102
        http: ca-3.internal.example:7103
        bind: *behind-nat
  - name: va # Virginia
    nodes:
      - name: va-1
        lan: va-1.internal.example:7100
        wan: va-1.public.example:7101
        client: va-1.internal.example:7102
        http: va-1.internal.example:7103
        bind: *behind-nat
      - name: va-2
        lan: va-2.internal.example:7100
        wan: va-2.public.example:7101
        client: va-2.internal.example:7102
        http: va-2.internal.example:7103
        bind: *behind-nat
      - name: va-3
        lan: va-3.internal.example:7100
        wan: va-3.public.example:7101
        client: va-3.internal.example:7102
        http: va-3.internal.example:7103
        bind: *behind-nat
  - name: ir # Ireland
    nodes:
      - name: ir-1
        lan: ir-1.internal.example:7100
        wan: ir-1.public.example:7101
        client: ir-1.internal.example:7102
        http: ir-1.internal.example:7103
        bind: *behind-nat
      - name: ir-2
        lan: ir-2.internal.example:7100
        wan: ir-2.public.example:7101
        client: ir-2.internal.example:7102
        http: ir-2.internal.example:7103
        bind: *behind-nat
      - name: ir-3
        lan: ir-3.internal.example:7100
        wan: ir-3.public.example:7101
        client: ir-3.internal.example:7102
        http: ir-3.internal.example:7103
        bind: *behind-nat
  - name: jp # Japan
    nodes:
      - name: jp-1
        lan: jp-1.internal.example:7100
        wan: jp-1.public.example:7101
        client: jp-1.internal.example:7102
        http: jp-1.internal.example:7103
        bind: *behind-nat
      - name: jp-2
        lan: jp-2.internal.example:7100
        wan: jp-2.public.example:7101
        client: jp-2.internal.example:7102
        http: jp-2.internal.example:7103
        bind: *behind-nat
      - name: jp-3
        lan: jp-3.internal.example:7100
        wan: jp-3.public.example:7101
        client: jp-3.internal.example:7102
        http: jp-3.internal.example:7103
        bind: *behind-nat
  - name: sg # Singapore
    nodes:
      - name: sg-1
        lan: sg-1.internal.example:7100
        wan: sg-1.public.example:7101
        client: sg-1.internal.example:7102
        http: sg-1.internal.example:7103
        bind: *behind-nat
      - name: sg-2
        lan: sg-2.internal.example:7100
        wan: sg-2.public.example:7101
        client: sg-2.internal.example:7102
        http: sg-2.internal.example:7103
        bind: *behind-nat
      - name: sg-3
        lan: sg-3.internal.example:7100
        wan: sg-3.public.example:7101
        client: sg-3.internal.example:7102
        http: sg-3.internal.example:7103
        bind: *behind-nat

wan:
  commit: majority # three regions hold an entry before it is acknowledged
  timeoutMs: 1s # long paths pause for longer; a lost region then holds up the stream for longer too

retention:
  bytes: 8GiB # a region that was away catches up from this history, or else from a snapshot

security:
  directory: keys # beside this file; mencius keygen fills it
