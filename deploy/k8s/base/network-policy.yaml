apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: slotgate
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: slotgate
  policyTypes: [Ingress, Egress]
  ingress:
    # Callers: this namespace, and those labelled slotgate-client=true.
    - from:
        - podSelector: {}
        - namespaceSelector:
            matchLabels:
              slotgate-client: "true"
      ports:
        - port: grpc
    # The admin port asks for no credentials.
    - from:
        - namespaceSelector:
            matchLabels:
              kubernetes.io/metadata.name: monitoring
      ports:
        - port: admin
  egress:
    - ports:
        - port: 53
          protocol: UDP
        - port: 53
          protocol: TCP
    # The nodes, which may be outside Kubernetes. Remove the ports that you do not use.
    - ports:
        # Redis, Valkey, ElastiCache, MemoryDB and Memorystore.
        - port: 6379
        # The replicas of ElastiCache Serverless.
        - port: 6380
        # Sentinel.
        - port: 26379
        # Azure Managed Redis: its endpoint and its shards.
        - port: 10000
        - port: 8500
          endPort: 8599
        # The shards of Memorystore.
        - port: 11000
          endPort: 13047
