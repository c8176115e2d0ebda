apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  name: slotgate
spec:
  jobLabel: app.kubernetes.io/name
  selector:
    matchLabels:
      app.kubernetes.io/name: slotgate
  endpoints:
    # Only the headless Service has this port, so each pod is scraped once.
    - port: admin
      path: /metrics
      interval: 15s
