# TLS to the nodes. The Secret slotgate-cluster holds ca.crt.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
configMapGenerator:
  - name: slotgate
    behavior: merge
    literals:
      - SLOTGATE_CLUSTER_TLS=true
      - SLOTGATE_CLUSTER_CA_FILE=/etc/slotgate/cluster/ca.crt
patches:
  - path: deployment-patch.yaml
