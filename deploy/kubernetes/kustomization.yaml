# All three regions. Make the secrets first, and run found.sh once afterwards: see docs/deployment.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: mencius
resources: [ca, va, ir]

images:
  - name: mencius-n
    newName: mencius-n # where you pushed the image
    newTag: 0.1.0

configMapGenerator:
  - name: mencius-config
    files: [cluster.yaml]
