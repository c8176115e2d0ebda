# docs/kubernetes.md says how to create the three Secrets that the pods mount.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: slotgate
resources:
  - namespace.yaml
  - ../../base
# Each works without the others. Leave out those that you do not need.
components:
  - ../../components/cluster-tls
  - ../../components/cluster-user
  - ../../components/tls
  - ../../components/callers
  - ../../components/tracing
  - ../../components/prometheus-operator
images:
  # Set newName and newTag to the image that you pushed, with its registry.
  - name: localhost/slotgate
    newName: localhost/slotgate
    newTag: dev
configMapGenerator:
  - name: slotgate
    behavior: merge
    literals:
      # Set these two to your cluster.
      - SLOTGATE_SEEDS=redis.redis.svc:6379
      # The name in every node's certificate. Remove it with cluster-tls, since it implies
      # TLS, or if each certificate holds its node's address or announced hostname.
      - SLOTGATE_CLUSTER_SERVER_NAME=redis.redis.svc
