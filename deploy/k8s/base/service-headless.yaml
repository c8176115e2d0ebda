# One address for each ready pod, for clients that balance calls and for Prometheus.
apiVersion: v1
kind: Service
metadata:
  name: slotgate-headless
  labels:
    app.kubernetes.io/name: slotgate
spec:
  clusterIP: None
  selector:
    app.kubernetes.io/name: slotgate
  ports:
    - name: grpc
      port: 50051
      targetPort: grpc
    - name: admin
      port: 8051
      targetPort: admin
