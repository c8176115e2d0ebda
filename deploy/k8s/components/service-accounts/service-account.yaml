# It needs no role: every service account may read the keys.
apiVersion: v1
kind: ServiceAccount
metadata:
  name: slotgate
