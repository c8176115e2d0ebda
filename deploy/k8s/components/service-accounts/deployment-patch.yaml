apiVersion: apps/v1
kind: Deployment
metadata:
  name: slotgate
spec:
  template:
    spec:
      serviceAccountName: slotgate
      automountServiceAccountToken: true
