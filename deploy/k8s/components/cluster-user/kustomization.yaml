# An ACL user on the nodes. The Secret slotgate-cluster holds password.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
configMapGenerator:
  - name: slotgate
    behavior: merge
    literals:
      - SLOTGATE_CLUSTER_USER=slotgate
      - SLOTGATE_CLUSTER_PASSWORD_FILE=/etc/slotgate/cluster/password
patches:
  - path: deployment-patch.yaml
