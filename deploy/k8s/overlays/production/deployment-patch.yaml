apiVersion: apps/v1
kind: Deployment
metadata:
  name: slotgate
spec:
  template:
    spec:
      containers:
        - name: slotgate
          env:
            - name: POD_NAME
              valueFrom:
                fieldRef:
                  fieldPath: metadata.name
            - name: POD_NAMESPACE
              valueFrom:
                fieldRef:
                  fieldPath: metadata.namespace
            - name: OTEL_RESOURCE_ATTRIBUTES
              value: k8s.pod.name=$(POD_NAME),k8s.namespace.name=$(POD_NAMESPACE)
          # Whole directories: the kubelet never updates a subPath mount.
          volumeMounts:
            - name: tls
              mountPath: /etc/slotgate/tls
              readOnly: true
            - name: callers
              mountPath: /etc/slotgate/callers
              readOnly: true
            - name: cluster
              mountPath: /etc/slotgate/cluster
              readOnly: true
      volumes:
        - name: tls
          secret:
            secretName: slotgate-tls
        - name: callers
          secret:
            secretName: slotgate-callers
        - name: cluster
          secret:
            secretName: slotgate-cluster
