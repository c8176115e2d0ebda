# Tokens and rights. The Secret slotgate-callers holds callers.yaml.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
configMapGenerator:
  - name: slotgate
    behavior: merge
    literals:
      - SLOTGATE_CALLERS_FILE=/etc/slotgate/callers/callers.yaml
patches:
  - path: deployment-patch.yaml
