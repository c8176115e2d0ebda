# One address. It balances connections, not calls.
apiVersion: v1
kind: Service
metadata:
  name: slotgate
  labels:
    app.kubernetes.io/name: slotgate
spec:
  selector:
    app.kubernetes.io/name: slotgate
  ports:
    - name: grpc
      port: 50051
      targetPort: grpc
