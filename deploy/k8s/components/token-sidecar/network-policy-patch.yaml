# The cloud's token service.
- op: add
  path: /spec/egress/-
  value:
    ports:
      - port: 443
# The agents that give a pod its cloud identity, which have link-local addresses.
- op: add
  path: /spec/egress/-
  value:
    to:
      - ipBlock:
          cidr: 169.254.0.0/16
    ports:
      - port: 80
      - port: 988
