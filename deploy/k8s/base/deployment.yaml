apiVersion: apps/v1
kind: Deployment
metadata:
  name: slotgate
  labels:
    app.kubernetes.io/name: slotgate
spec:
  # No replica count: each apply would reset the autoscaler's.
  selector:
    matchLabels:
      app.kubernetes.io/name: slotgate
  # gRPC clients cache DNS answers for 30 s. Each new pod is in DNS for longer
  # than that before an old pod stops.
  minReadySeconds: 35
  strategy:
    rollingUpdate:
      maxSurge: 25%
      maxUnavailable: 0
  template:
    metadata:
      labels:
        app.kubernetes.io/name: slotgate
    spec:
      automountServiceAccountToken: false
      # A Service named slotgate would add SLOTGATE_* variables, which look like settings.
      enableServiceLinks: false
      # The server exits within 10 s of SIGTERM, drain delay included.
      terminationGracePeriodSeconds: 15
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        seccompProfile:
          type: RuntimeDefault
      topologySpreadConstraints:
        - topologyKey: topology.kubernetes.io/zone
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: slotgate
          matchLabelKeys: [pod-template-hash]
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: slotgate
          matchLabelKeys: [pod-template-hash]
      containers:
        - name: slotgate
          image: localhost/slotgate:dev
          args:
            - serve
            - --listen=:50051
            - --admin-listen=:8051
            # Keep serving until proxies and DNS know that the pod is being removed.
            - --drain-delay=5s
          envFrom:
            - configMapRef:
                name: slotgate
          ports:
            - name: grpc
              containerPort: 50051
            - name: admin
              containerPort: 8051
          # The probes use HTTP, because the kubelet's gRPC probe does not support TLS.
          livenessProbe:
            httpGet:
              path: /livez
              port: admin
            periodSeconds: 10
            timeoutSeconds: 5
          readinessProbe:
            httpGet:
              path: /readyz
              port: admin
            periodSeconds: 2
            timeoutSeconds: 2
          # No CPU limit: throttling would add its pauses to every call.
          resources:
            requests:
              cpu: "1"
              memory: 1Gi
            limits:
              memory: 2Gi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
