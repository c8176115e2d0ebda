apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - deployment.yaml
  - service.yaml
  - service-headless.yaml
  - pod-disruption-budget.yaml
  - horizontal-pod-autoscaler.yaml
  - network-policy.yaml
# Every flag has a variable. Overlays add theirs here, and a change starts a rollout.
configMapGenerator:
  - name: slotgate
    literals:
      - SLOTGATE_SEEDS=redis:6379
