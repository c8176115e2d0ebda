apiVersion: apps/v1
kind: Deployment
metadata:
  name: slotgate
spec:
  template:
    spec:
      containers:
        - name: slotgate
          # A whole directory: the kubelet never updates a subPath mount.
          volumeMounts:
            - name: cluster
              mountPath: /etc/slotgate/cluster
              readOnly: true
      volumes:
        - name: cluster
          secret:
            secretName: slotgate-cluster
