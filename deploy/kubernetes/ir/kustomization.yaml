apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [../region]
nameSuffix: -ir
labels:
  - pairs:
      app.kubernetes.io/instance: ir
    includeSelectors: true
patches:
  - patch: |
      apiVersion: apps/v1
      kind: StatefulSet
      metadata:
        name: mencius
      spec:
        template:
          spec:
            nodeSelector:
              topology.kubernetes.io/region: eu-west-1
            volumes:
              - name: keys
                secret:
                  secretName: mencius-keys-ir
                  items:
                    - { key: trust.json, path: trust.json }
                    - { key: mencius-ir-0.json, path: nodes/mencius-ir-0.json }
                    - { key: mencius-ir-0.crt, path: nodes/mencius-ir-0.crt }
                    - { key: mencius-ir-0.key, path: nodes/mencius-ir-0.key }
                    - { key: mencius-ir-1.json, path: nodes/mencius-ir-1.json }
                    - { key: mencius-ir-1.crt, path: nodes/mencius-ir-1.crt }
                    - { key: mencius-ir-1.key, path: nodes/mencius-ir-1.key }
                    - { key: mencius-ir-2.json, path: nodes/mencius-ir-2.json }
                    - { key: mencius-ir-2.crt, path: nodes/mencius-ir-2.crt }
                    - { key: mencius-ir-2.key, path: nodes/mencius-ir-2.key }
