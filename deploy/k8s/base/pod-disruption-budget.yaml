apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: slotgate
spec:
  maxUnavailable: 1
  # A pod that never reached the cluster must not hold up a node's drain.
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      app.kubernetes.io/name: slotgate
