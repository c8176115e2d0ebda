# Prometheus alert rules for slotgate. They assume that the servers of one job serve one cluster.
groups:
  - name: slotgate
    rules:
      - alert: SlotgateServerDown
        # By job, since a pod that crashes at start has never exported anything.
        expr: up == 0 and on (job) (last_over_time(slotgate_build_info[1d]) or up{job=~".*slotgate.*"})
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
        expr: |
          sum by (job) (rate(slotgate_calls_total{reason="OUTCOME_UNKNOWN"}[2m])) > 0
            or sum by (job) (rate(slotgate_failed_keys_total{reason="OUTCOME_UNKNOWN"}[2m])) > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "Writes are being sent and get no reply."
          runbook_url: https://github.com/slotgate/slotgate/blob/main/docs/troubleshooting.md#slotgateoutcomesunknown

      - alert: SlotgateOverloaded
        # A server that does not export the second metric yet counts its quotas too.
        expr: |
          sum by (job) (rate(slotgate_calls_total{reason="OVERLOADED"}[2m]))
            - (sum by (job) (rate(slotgate_over_quota_total[2m])) or 0 * sum by (job) (rate(slotgate_calls_total[2m]))) > 1
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "Calls are refused because the servers are overloaded."
          runbook_url: https://github.com/slotgate/slotgate/blob/main/docs/troubleshooting.md#slotgateoverloaded

      - alert: SlotgateClusterFull
        expr: |
          sum by (job) (rate(slotgate_calls_total{reason="CLUSTER_FULL"}[2m])) > 0
            or sum by (job) (rate(slotgate_failed_keys_total{reason="CLUSTER_FULL"}[2m])) > 0
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "A node is at its memory limit and refuses writes."
          runbook_url: https://github.com/slotgate/slotgate/blob/main/docs/troubleshooting.md#slotgateclusterfull

      - alert: SlotgateClusterRefuses
        expr: |
          sum by (job) (rate(slotgate_calls_total{reason="CLUSTER_REFUSED"}[2m])) > 0
            or sum by (job) (rate(slotgate_failed_keys_total{reason="CLUSTER_REFUSED"}[2m])) > 0
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "A node refuses the server's credentials or commands."
          runbook_url: https://github.com/slotgate/slotgate/blob/main/docs/troubleshooting.md#slotgateclusterrefuses

      - alert: SlotgateNoServer
        expr: |
          absent(slotgate_build_info)
            or count by (job) (last_over_time(slotgate_build_info[1d])) unless count by (job) (slotgate_build_info)
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "No server can be scraped."
          runbook_url: https://github.com/slotgate/slotgate/blob/main/docs/troubleshooting.md#slotgatenoserver

      - alert: SlotgateKeysFailing
        expr: sum by (job) (rate(slotgate_failed_keys_total{reason=~"NODE_UNREACHABLE|CLUSTER_DOWN|SLOT_UNSTABLE|OVERLOADED"}[2m])) > 1
        for: 3m
        labels:
          severity: critical
        annotations:
          summary: "Batches succeed, but some of their keys cannot be reached."
          runbook_url: https://github.com/slotgate/slotgate/blob/main/docs/troubleshooting.md#slotgatekeysfailing

      - alert: SlotgateCallersUnauthenticated
        expr: |
          sum by (job) (rate(slotgate_calls_total{reason="UNAUTHENTICATED"}[2m]))
            / sum by (job) (rate(slotgate_calls_total[2m])) > 0.5
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "Most calls are refused as UNAUTHENTICATED."
          runbook_url: https://github.com/slotgate/slotgate/blob/main/docs/troubleshooting.md#slotgatecallersunauthenticated

      - alert: SlotgateCallerOverQuota
        expr: sum by (job) (rate(slotgate_over_quota_total[2m])) > 1
        for: 15m
        labels:
          severity: info
        annotations:
          summary: "A caller is at its own quota. The servers are not overloaded."
          runbook_url: https://github.com/slotgate/slotgate/blob/main/docs/troubleshooting.md#slotgatecalleroverquota

      - alert: SlotgateReloadFailed
        expr: slotgate_reload_failed == 1
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "Server {{ $labels.instance }} cannot load {{ $labels.files }}, and uses the old content."
          runbook_url: https://github.com/slotgate/slotgate/blob/main/docs/troubleshooting.md#slotgatereloadfailed

      - alert: SlotgateCertificateExpiring
        expr: slotgate_certificate_renew_by_timestamp_seconds < time()
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "The certificate in {{ $labels.files }} should have been renewed."
          runbook_url: https://github.com/slotgate/slotgate/blob/main/docs/troubleshooting.md#slotgatecertificateexpiring

      - alert: SlotgateCertificateExpired
        expr: slotgate_certificate_expiry_timestamp_seconds < time()
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: "The certificate in {{ $labels.files }} has expired."
          runbook_url: https://github.com/slotgate/slotgate/blob/main/docs/troubleshooting.md#slotgatecertificateexpired

      - alert: SlotgateConnectionsRefused
        expr: rate(slotgate_connections_refused_total[5m]) > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "Server {{ $labels.instance }} refuses new connections."
          runbook_url: https://github.com/slotgate/slotgate/blob/main/docs/troubleshooting.md#slotgateconnectionsrefused

      - alert: SlotgateLogDropped
        expr: rate(slotgate_log_lines_dropped_total[5m]) > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "Server {{ $labels.instance }} drops log lines, because nothing reads them."
          runbook_url: https://github.com/slotgate/slotgate/blob/main/docs/troubleshooting.md#slotgatelogdropped
