apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [../region]
nameSuffix: -ca
labels:
  - pairs:
      app.kubernetes.io/instance: ca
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
              topology.kubernetes.io/region: us-west-1
            volumes:
              - name: keys
                secret:
                  secretName: mencius-keys-ca
                  items:
                    - { key: trust.json, path: trust.json }
                    - { key: mencius-ca-0.json, path: nodes/mencius-ca-0.json }
                    - { key: mencius-ca-0.crt, path: nodes/mencius-ca-0.crt }
                    - { key: mencius-ca-0.key, path: nodes/mencius-ca-0.key }
                    - { key: mencius-ca-1.json, path: nodes/mencius-ca-1.json }
                    - { key: mencius-ca-1.crt, path: nodes/mencius-ca-1.crt }
                    - { key: mencius-ca-1.key, path: nodes/mencius-ca-1.key }
                    - { key: mencius-ca-2.json, path: nodes/mencius-ca-2.json }
                    - { key: mencius-ca-2.crt, path: nodes/mencius-ca-2.crt }
                    - { key: mencius-ca-2.key, path: nodes/mencius-ca-2.key }
