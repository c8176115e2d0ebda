# Traces for an OpenTelemetry collector in the namespace monitoring.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
configMapGenerator:
  - name: slotgate
    behavior: merge
    literals:
      - OTEL_EXPORTER_OTLP_ENDPOINT=http://otel-collector.monitoring.svc:4317
      - OTEL_TRACES_SAMPLER=parentbased_traceidratio
      - OTEL_TRACES_SAMPLER_ARG=0.01
      # Replace this with your own. The Deployment adds the pod's name and namespace.
      - OTEL_RESOURCE_ATTRIBUTES=k8s.deployment.name=slotgate
patches:
  - path: deployment-patch.yaml
  - path: network-policy-patch.yaml
    target:
      kind: NetworkPolicy
      name: slotgate
