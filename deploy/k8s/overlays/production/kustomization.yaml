# docs/kubernetes.md says how to create the three Secrets that the pods mount.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: slotgate
resources:
  - namespace.yaml
  - ../../base
  - service-monitor.yaml
images:
  # Set newName and newTag to the image that you pushed, with its registry.
  - name: localhost/slotgate
    newName: localhost/slotgate
    newTag: dev
configMapGenerator:
  - name: slotgate
    behavior: merge
    literals:
      # Set these three to your cluster and your collector.
      - SLOTGATE_SEEDS=redis.redis.svc:6379
      # Nodes announce IP addresses, which their certificates seldom list.
      - SLOTGATE_CLUSTER_SERVER_NAME=redis.redis.svc
      - OTEL_EXPORTER_OTLP_ENDPOINT=http://otel-collector.monitoring.svc:4317

      - OTEL_TRACES_SAMPLER=parentbased_traceidratio
      - OTEL_TRACES_SAMPLER_ARG=0.01
      - SLOTGATE_CLUSTER_TLS=true
      - SLOTGATE_CLUSTER_CA_FILE=/etc/slotgate/cluster/ca.crt
      - SLOTGATE_CLUSTER_USER=slotgate
      - SLOTGATE_CLUSTER_PASSWORD_FILE=/etc/slotgate/cluster/password
      - SLOTGATE_TLS_CERT_FILE=/etc/slotgate/tls/tls.crt
      - SLOTGATE_TLS_KEY_FILE=/etc/slotgate/tls/tls.key
      - SLOTGATE_CALLERS_FILE=/etc/slotgate/callers/callers.yaml
patches:
  - path: deployment-patch.yaml
  - path: network-policy-patch.yaml
    target:
      kind: NetworkPolicy
      name: slotgate
