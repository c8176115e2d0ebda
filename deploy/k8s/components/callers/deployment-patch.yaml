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
            - name: callers
              mountPath: /etc/slotgate/callers
              readOnly: true
      volumes:
        - name: callers
          secret:
            secretName: slotgate-callers
