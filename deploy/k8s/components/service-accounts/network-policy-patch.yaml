# The API server. A policy sees the port behind the Service kubernetes, which is usually one of these.
- op: add
  path: /spec/egress/-
  value:
    ports:
      - port: 443
      - port: 6443
