# Named scripts. Each NAME.lua of the ConfigMap slotgate-scripts can be called by its name.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
configMapGenerator:
  - name: slotgate
    behavior: merge
    literals:
      - SLOTGATE_SCRIPT_DIR=/etc/slotgate/scripts
  # Add your files to it with "behavior: merge". Its name stays the same, so that a change
  # is reloaded and starts no rollout.
  - name: slotgate-scripts
    options:
      disableNameSuffixHash: true
patches:
  - path: deployment-patch.yaml
