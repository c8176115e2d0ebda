apiVersion: cert-manager.io/v1
kind: Certificate
metadata:
  name: slotgate
spec:
  secretName: slotgate-tls
  # The names that callers dial. Change them if the namespace is not slotgate.
  dnsNames:
    - slotgate.slotgate.svc
    - slotgate-headless.slotgate.svc
  # Set this to your own issuer.
  issuerRef:
    kind: ClusterIssuer
    name: internal-ca
