# slotgate with a Redis Cluster of its own. It has no TLS and no passwords.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: slotgate-demo
resources:
  - namespace.yaml
  - ../../base
  - redis-stateful-set.yaml
  - redis-service.yaml
  - redis-network-policy.yaml
  - form-cluster-deployment.yaml
images:
  - name: docker.io/library/redis
    newTag: 7.2-alpine
configMapGenerator:
  - name: slotgate
    behavior: merge
    literals:
      - SLOTGATE_SEEDS=redis-0.redis:6379,redis-1.redis:6379,redis-2.redis:6379
  - name: form-cluster
    files:
      - form-cluster.sh
patches:
  - path: deployment-patch.yaml
