apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: redis
spec:
  serviceName: redis
  replicas: 6
  podManagementPolicy: Parallel
  selector:
    matchLabels:
      app.kubernetes.io/name: redis
  template:
    metadata:
      labels:
        app.kubernetes.io/name: redis
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: redis
          image: docker.io/library/redis
          command: [redis-server]
          args: [
            --dir, /data,
            --appendonly, "yes",
            --protected-mode, "no",
            --maxmemory, 64mb,
            --maxmemory-policy, allkeys-lru,
            --cluster-enabled, "yes",
            --cluster-announce-ip, $(POD_IP),
            --cluster-node-timeout, "5000",
            --cluster-require-full-coverage, "no",
            --cluster-allow-replica-migration, "no",
          ]
          env:
            - name: POD_IP
              valueFrom:
                fieldRef:
                  fieldPath: status.podIP
          ports:
            - name: redis
              containerPort: 6379
            - name: bus
              containerPort: 16379
          readinessProbe:
            tcpSocket:
              port: redis
            periodSeconds: 2
          resources:
            requests:
              cpu: 20m
              memory: 32Mi
            limits:
              memory: 256Mi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - name: data
              mountPath: /data
  # The volume keeps a node's identity, slots and keys when its pod is replaced.
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests:
            storage: 1Gi
