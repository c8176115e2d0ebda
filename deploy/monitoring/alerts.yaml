# Prometheus alert rules for slotgate. They assume that the servers of one job serve one cluster.
groups:
  - name: slotgate
    rules:
      - alert: SlotgateServerDown
        expr: up == 0 and on (job, instance) last_over_time(slotgate_build_info[1h])
        for: 2m
        labels:
          severity: warning
        annotations:
          summary: "Server {{ $labels.instance }} cannot be scraped."
          runbook_url: https://github.com/slotgate/slotgate/blob/main/docs/troubleshooting.md#slotgateserverdown

      - alert: SlotgatePrimaryUnreachable
        expr: sum by (job, node) (slotgate_node_state{role="primary", state=~"suspect|down"}) > 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: "Primary {{ $labels.node }} does not answer, and no replica has taken over."
          runbook_url: https://github.com/slotgate/slotgate/blob/main/docs/troubleshooting.md#slotgateprimaryunreachable

      - alert: SlotgateReplicaUnreachable
        expr: sum by (job, node) (slotgate_node_state{role="replica", state=~"suspect|down"}) > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "Replica {{ $labels.node }} does not answer."
          runbook_url: https://github.com/slotgate/slotgate/blob/main/docs/troubleshooting.md#slotgatereplicaunreachable

      - alert: SlotgateSlotsUncovered
        expr: max by (job) (slotgate_topology_uncovered_slots) > 0
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "{{ $value }} slots have no known primary."
          runbook_url: https://github.com/slotgate/slotgate/blob/main/docs/troubleshooting.md#slotgateslotsuncovered

      - alert: SlotgateTopologyStale
        expr: slotgate_topology_age_seconds > 60
        for: 2m
        labels:
          severity: warning
        annotations:
          summary: "Server {{ $labels.instance }} cannot refresh its topology."
          runbook_url: https://github.com/slotgate/slotgate/blob/main/docs/troubleshooting.md#slotgatetopologystale

      - alert: SlotgateNodeSlow
        expr: histogram_quantile(0.99, sum by (job, node, le) (rate(slotgate_hop_duration_seconds_bucket[5m]))) > 0.1
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "Node {{ $labels.node }} takes over 100 ms for more than 1% of its hops."
          runbook_url: https://github.com/slotgate/slotgate/blob/main/docs/troubleshooting.md#slotgatenodeslow

      - alert: SlotgateRedirectsPersist
        expr: sum by (job, node) (rate(slotgate_redirects_total[2m])) > 1
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "Node {{ $labels.node }} has been redirecting commands for 15 minutes."
          runbook_url: https://github.com/slotgate/slotgate/blob/main/docs/troubleshooting.md#slotgateredirectspersist

      - alert: SlotgateCallsFailing
        expr: |
          sum by (job) (rate(slotgate_calls_total{code="Unavailable"}[2m]))
            / sum by (job) (rate(slotgate_calls_total[2m])) > 0.01
        for: 3m
        labels:
          severity: critical
        annotations:
          summary: "{{ $value | humanizePercentage }} of calls fail as UNAVAILABLE."
          runbook_url: https://github.com/slotgate/slotgate/blob/main/docs/troubleshooting.md#slotgatecallsfailing

      - alert: SlotgateOutcomesUnknown
        expr: sum by (job) (rate(slotgate_calls_total{reason="OUTCOME_UNKNOWN"}[2m])) > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "Writes are being sent and get no reply."
          runbook_url: https://github.com/slotgate/slotgate/blob/main/docs/troubleshooting.md#slotgateoutcomesunknown

      - alert: SlotgateOverloaded
        expr: sum by (job) (rate(slotgate_calls_total{reason="OVERLOADED"}[2m])) > 1
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "Calls are refused because the servers are overloaded."
          runbook_url: https://github.com/slotgate/slotgate/blob/main/docs/troubleshooting.md#slotgateoverloaded

      - alert: SlotgateClusterFull
        expr: sum by (job) (rate(slotgate_calls_total{reason="CLUSTER_FULL"}[2m])) > 0
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "A node is at its memory limit and refuses writes."
          runbook_url: https://github.com/slotgate/slotgate/blob/main/docs/troubleshooting.md#slotgateclusterfull

      - alert: SlotgateClusterRefuses
        expr: sum by (job) (rate(slotgate_calls_total{reason="CLUSTER_REFUSED"}[2m])) > 0
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "A node refuses the server's credentials or commands."
          runbook_url: https://github.com/slotgate/slotgate/blob/main/docs/troubleshooting.md#slotgateclusterrefuses
