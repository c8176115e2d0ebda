# Small enough for a laptop's one-node cluster.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: slotgate
spec:
  template:
    spec:
      containers:
        - name: slotgate
          resources:
            requests:
              cpu: 100m
              memory: 64Mi
