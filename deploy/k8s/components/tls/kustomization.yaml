# TLS from callers. The Secret slotgate-tls holds tls.crt and tls.key.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
configMapGenerator:
  - name: slotgate
    behavior: merge
    literals:
      - SLOTGATE_TLS_CERT_FILE=/etc/slotgate/tls/tls.crt
      - SLOTGATE_TLS_KEY_FILE=/etc/slotgate/tls/tls.key
patches:
  - path: service-patch.yaml
    target:
      kind: Service
      name: slotgate|slotgate-headless
  - path: deployment-patch.yaml
