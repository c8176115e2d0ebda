apiVersion: v1
kind: Namespace
metadata:
  name: slotgate-demo
  labels:
    pod-security.kubernetes.io/enforce: restricted
