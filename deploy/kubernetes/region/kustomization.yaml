# What all regions share. Each region's folder adds its name, its place and its keys.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [statefulset.yaml, service.yaml, disruption-budget.yaml]
labels:
  - pairs:
      app.kubernetes.io/name: mencius
    includeSelectors: true
