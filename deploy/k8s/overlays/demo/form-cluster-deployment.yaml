# This is not a Job, because it must run again if all nodes restart with new addresses.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: form-cluster
spec:
  replicas: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: form-cluster
  template:
    metadata:
      labels:
        app.kubernetes.io/name: form-cluster
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      # The script is safe to kill at any point.
      terminationGracePeriodSeconds: 1
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: form-cluster
          image: docker.io/library/redis
          command: [sh, -c, 'while :; do timeout 60 "$@"; sleep 10; done', forever]
          args:
            - sh
            - /scripts/form-cluster.sh
            - redis-0.redis:6379
            - redis-1.redis:6379
            - redis-2.redis:6379
            - redis-3.redis:6379
            - redis-4.redis:6379
            - redis-5.redis:6379
          resources:
            requests:
              cpu: 10m
              memory: 16Mi
            limits:
              memory: 64Mi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - name: scripts
              mountPath: /scripts
              readOnly: true
      volumes:
        - name: scripts
          configMap:
            name: form-cluster
