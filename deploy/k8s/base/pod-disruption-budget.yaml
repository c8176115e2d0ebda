apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: slotgate
spec:
  maxUnavailable: 1
  # A pod that is not ready must not block the draining of a Kubernetes node.
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      app.kubernetes.io/name: slotgate
