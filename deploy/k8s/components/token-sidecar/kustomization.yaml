# Lets a sidecar of yours fetch tokens, which a managed service takes as passwords.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
patches:
  - path: network-policy-patch.yaml
    target:
      kind: NetworkPolicy
      name: slotgate
