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
            - name: scripts
              mountPath: /etc/slotgate/scripts
              readOnly: true
      volumes:
        - name: scripts
          configMap:
            name: slotgate-scripts
