# Lets the servers fetch the keys that sign service accounts' tokens. Use it with the component callers.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
resources:
  - service-account.yaml
patches:
  - path: deployment-patch.yaml
  - path: network-policy-patch.yaml
    target:
      kind: NetworkPolicy
      name: slotgate
