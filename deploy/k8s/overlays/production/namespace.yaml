apiVersion: v1
kind: Namespace
metadata:
  name: slotgate
  labels:
    pod-security.kubernetes.io/enforce: restricted
