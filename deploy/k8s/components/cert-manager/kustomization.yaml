# Has cert-manager keep the Secret that the component tls mounts.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
resources:
  - certificate.yaml
