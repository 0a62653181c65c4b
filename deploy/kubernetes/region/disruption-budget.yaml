apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: mencius
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: mencius
