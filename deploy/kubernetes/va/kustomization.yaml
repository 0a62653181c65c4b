apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [../region]
nameSuffix: -va
labels:
  - pairs:
      app.kubernetes.io/instance: va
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
              topology.kubernetes.io/region: us-east-1
            volumes:
              - name: keys
                secret:
                  secretName: mencius-keys-va
                  items:
                    - { key: trust.json, path: trust.json }
                    - { key: mencius-va-0.json, path: nodes/mencius-va-0.json }
                    - { key: mencius-va-0.crt, path: nodes/mencius-va-0.crt }
                    - { key: mencius-va-0.key, path: nodes/mencius-va-0.key }
                    - { key: mencius-va-1.json, path: nodes/mencius-va-1.json }
                    - { key: mencius-va-1.crt, path: nodes/mencius-va-1.crt }
                    - { key: mencius-va-1.key, path: nodes/mencius-va-1.key }
                    - { key: mencius-va-2.json, path: nodes/mencius-va-2.json }
                    - { key: mencius-va-2.crt, path: nodes/mencius-va-2.crt }
                    - { key: mencius-va-2.key, path: nodes/mencius-va-2.key }
