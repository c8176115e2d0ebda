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
            - name: tls
              mountPath: /etc/slotgate/tls
              readOnly: true
      volumes:
        - name: tls
          secret:
            secretName: slotgate-tls
