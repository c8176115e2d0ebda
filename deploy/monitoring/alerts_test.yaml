# For `promtool test rules`. In each case, 20 minutes that must raise no alert are
# followed by 20 minutes of a fault.
rule_files: [alerts.yaml]
tests:
  - interval: 1m
    input_series:
      - series: up{job="slotgate",instance="a"}
        values: 1x20 0x20
      - series: slotgate_build_info{job="slotgate",instance="a",version="1"}
        values: 1x20 stale
      - series: up{job="other",instance="b"}
        values: 0x40
    alert_rule_test:
      - {alertname: SlotgateServerDown, eval_time: 6m}
      - {alertname: SlotgateServerDown, eval_time: 19m}
      - alertname: SlotgateServerDown
        eval_time: 40m
        exp_alerts:
          - exp_labels: {severity: warning, job: slotgate, instance: a}
            exp_annotations:
              summary: "Server a cannot be scraped."
              runbook_url: https://github.com/slotgate/slotgate/blob/main/docs/troubleshooting.md#slotgateserverdown

  - interval: 1m
    input_series:
      - series: slotgate_node_state{job="slotgate",instance="a",node="10.0.0.1:6379",role="primary",state="down"}
        values: 0x5 1 0x14 1x20
    alert_rule_test:
      - {alertname: SlotgatePrimaryUnreachable, eval_time: 6m}
      - {alertname: SlotgatePrimaryUnreachable, eval_time: 19m}
      - alertname: SlotgatePrimaryUnreachable
        eval_time: 40m
        exp_alerts:
          - exp_labels: {severity: critical, job: slotgate, node: "10.0.0.1:6379"}
            exp_annotations:
              summary: "Primary 10.0.0.1:6379 does not answer, and no replica has taken over."
              runbook_url: https://github.com/slotgate/slotgate/blob/main/docs/troubleshooting.md#slotgateprimaryunreachable

  - interval: 1m
    input_series:
      - series: slotgate_node_state{job="slotgate",instance="a",node="10.0.0.1:6379",role="replica",state="idle"}
        values: 1x20 0x20
      - series: slotgate_node_state{job="slotgate",instance="a",node="10.0.0.1:6379",role="replica",state="down"}
        values: 0x20 1x20
    alert_rule_test:
      - {alertname: SlotgateReplicaUnreachable, eval_time: 6m}
      - {alertname: SlotgateReplicaUnreachable, eval_time: 19m}
      - alertname: SlotgateReplicaUnreachable
        eval_time: 40m
        exp_alerts:
          - exp_labels: {severity: warning, job: slotgate, node: "10.0.0.1:6379"}
            exp_annotations:
              summary: "Replica 10.0.0.1:6379 does not answer."
              runbook_url: https://github.com/slotgate/slotgate/blob/main/docs/troubleshooting.md#slotgatereplicaunreachable

  - interval: 1m
    input_series:
      - series: slotgate_topology_uncovered_slots{job="slotgate",instance="a"}
        values: 0x20 12x20
    alert_rule_test:
      - {alertname: SlotgateSlotsUncovered, eval_time: 6m}
      - {alertname: SlotgateSlotsUncovered, eval_time: 19m}
      - alertname: SlotgateSlotsUncovered
        eval_time: 40m
        exp_alerts:
          - exp_labels: {severity: critical, job: slotgate}
            exp_annotations:
              summary: "12 slots have no known primary."
              runbook_url: https://github.com/slotgate/slotgate/blob/main/docs/troubleshooting.md#slotgateslotsuncovered

  - interval: 1m
    input_series:
      - series: slotgate_topology_age_seconds{job="slotgate",instance="a"}
        values: 3x20 60+60x20
    alert_rule_test:
      - {alertname: SlotgateTopologyStale, eval_time: 6m}
      - {alertname: SlotgateTopologyStale, eval_time: 19m}
      - alertname: SlotgateTopologyStale
        eval_time: 40m
        exp_alerts:
          - exp_labels: {severity: warning, job: slotgate, instance: a}
            exp_annotations:
              summary: "Server a cannot refresh its topology."
              runbook_url: https://github.com/slotgate/slotgate/blob/main/docs/troubleshooting.md#slotgatetopologystale

  - interval: 1m
    input_series:
      - series: slotgate_hop_duration_seconds_bucket{job="slotgate",instance="a",node="10.0.0.1:6379",le="0.1"}
        values: 0+100x20 2090+90x20
      - series: slotgate_hop_duration_seconds_bucket{job="slotgate",instance="a",node="10.0.0.1:6379",le="1"}
        values: 0+100x41
      - series: slotgate_hop_duration_seconds_bucket{job="slotgate",instance="a",node="10.0.0.1:6379",le="+Inf"}
        values: 0+100x41
    alert_rule_test:
      - {alertname: SlotgateNodeSlow, eval_time: 6m}
      - {alertname: SlotgateNodeSlow, eval_time: 19m}
      - alertname: SlotgateNodeSlow
        eval_time: 40m
        exp_alerts:
          - exp_labels: {severity: warning, job: slotgate, node: "10.0.0.1:6379"}
            exp_annotations:
              summary: "Node 10.0.0.1:6379 takes over 100 ms for more than 1% of its hops."
              runbook_url: https://github.com/slotgate/slotgate/blob/main/docs/troubleshooting.md#slotgatenodeslow

  - interval: 1m
    input_series:
      - series: slotgate_redirects_total{job="slotgate",instance="a",node="10.0.0.1:6379",kind="ask"}
        values: 0+600x5 3000x14 3600+600x20
    alert_rule_test:
      - {alertname: SlotgateRedirectsPersist, eval_time: 6m}
      - {alertname: SlotgateRedirectsPersist, eval_time: 19m}
      - alertname: SlotgateRedirectsPersist
        eval_time: 40m
        exp_alerts:
          - exp_labels: {severity: warning, job: slotgate, node: "10.0.0.1:6379"}
            exp_annotations:
              summary: "Node 10.0.0.1:6379 has been redirecting commands for 15 minutes."
              runbook_url: https://github.com/slotgate/slotgate/blob/main/docs/troubleshooting.md#slotgateredirectspersist

  - interval: 1m
    input_series:
      - series: slotgate_calls_total{job="slotgate",instance="a",code="OK"}
        values: 0+900x41
      - series: slotgate_calls_total{job="slotgate",instance="a",code="Unavailable"}
        values: 0+1x20 120+100x20
    alert_rule_test:
      - {alertname: SlotgateCallsFailing, eval_time: 6m}
      - {alertname: SlotgateCallsFailing, eval_time: 19m}
      - alertname: SlotgateCallsFailing
        eval_time: 40m
        exp_alerts:
          - exp_labels: {severity: critical, job: slotgate}
            exp_annotations:
              summary: "10% of calls fail as UNAVAILABLE."
              runbook_url: https://github.com/slotgate/slotgate/blob/main/docs/troubleshooting.md#slotgatecallsfailing

  - interval: 1m
    input_series:
      - series: slotgate_calls_total{job="slotgate",instance="a",reason="OUTCOME_UNKNOWN"}
        values: 1x5 9x14 10+5x20
    alert_rule_test:
      - {alertname: SlotgateOutcomesUnknown, eval_time: 6m}
      - {alertname: SlotgateOutcomesUnknown, eval_time: 19m}
      - alertname: SlotgateOutcomesUnknown
        eval_time: 40m
        exp_alerts:
          - exp_labels: {severity: warning, job: slotgate}
            exp_annotations:
              summary: "Writes are being sent and get no reply."
              runbook_url: https://github.com/slotgate/slotgate/blob/main/docs/troubleshooting.md#slotgateoutcomesunknown

  - interval: 1m
    input_series:
      - series: slotgate_calls_total{job="slotgate",instance="a",reason="OVERLOADED"}
        values: 0+1x20 600+600x20
    alert_rule_test:
      - {alertname: SlotgateOverloaded, eval_time: 6m}
      - {alertname: SlotgateOverloaded, eval_time: 19m}
      - alertname: SlotgateOverloaded
        eval_time: 40m
        exp_alerts:
          - exp_labels: {severity: warning, job: slotgate}
            exp_annotations:
              summary: "Calls are refused because the servers are overloaded."
              runbook_url: https://github.com/slotgate/slotgate/blob/main/docs/troubleshooting.md#slotgateoverloaded

  - interval: 1m
    input_series:
      - series: slotgate_calls_total{job="slotgate",instance="a",reason="CLUSTER_FULL"}
        values: _x20 1+5x20
    alert_rule_test:
      - {alertname: SlotgateClusterFull, eval_time: 6m}
      - {alertname: SlotgateClusterFull, eval_time: 19m}
      - alertname: SlotgateClusterFull
        eval_time: 40m
        exp_alerts:
          - exp_labels: {severity: critical, job: slotgate}
            exp_annotations:
              summary: "A node is at its memory limit and refuses writes."
              runbook_url: https://github.com/slotgate/slotgate/blob/main/docs/troubleshooting.md#slotgateclusterfull

  - interval: 1m
    input_series:
      - series: slotgate_calls_total{job="slotgate",instance="a",reason="CLUSTER_REFUSED"}
        values: _x20 1+5x20
    alert_rule_test:
      - {alertname: SlotgateClusterRefuses, eval_time: 6m}
      - {alertname: SlotgateClusterRefuses, eval_time: 19m}
      - alertname: SlotgateClusterRefuses
        eval_time: 40m
        exp_alerts:
          - exp_labels: {severity: critical, job: slotgate}
            exp_annotations:
              summary: "A node refuses the server's credentials or commands."
              runbook_url: https://github.com/slotgate/slotgate/blob/main/docs/troubleshooting.md#slotgateclusterrefuses

  - interval: 1m
    input_series:
      - series: slotgate_build_info{job="slotgate",instance="a"}
        values: 1x20 stale
      - series: slotgate_build_info{job="another",instance="b"}
        values: 1x40
    alert_rule_test:
      - {alertname: SlotgateNoServer, eval_time: 19m}
      - alertname: SlotgateNoServer
        eval_time: 40m
        exp_alerts:
          - exp_labels: {severity: critical, job: slotgate}
            exp_annotations:
              summary: "No server can be scraped."
              runbook_url: https://github.com/slotgate/slotgate/blob/main/docs/troubleshooting.md#slotgatenoserver

  - interval: 1m
    input_series:
      - series: slotgate_failed_keys_total{job="slotgate",instance="a",reason="CLUSTER_DOWN"}
        values: 0x20 600+600x20
      - series: slotgate_failed_keys_total{job="slotgate",instance="a",reason="WRONG_TYPE"}
        values: 0+600x40
    alert_rule_test:
      - {alertname: SlotgateKeysFailing, eval_time: 19m}
      - alertname: SlotgateKeysFailing
        eval_time: 40m
        exp_alerts:
          - exp_labels: {severity: critical, job: slotgate}
            exp_annotations:
              summary: "Batches succeed, but some of their keys cannot be reached."
              runbook_url: https://github.com/slotgate/slotgate/blob/main/docs/troubleshooting.md#slotgatekeysfailing

  - interval: 1m
    input_series:
      - series: slotgate_calls_total{job="slotgate",instance="a",reason="UNAUTHENTICATED"}
        values: 0+1x20 600+600x20
      - series: slotgate_calls_total{job="slotgate",instance="a",reason=""}
        values: 0+600x20 12000x20
    alert_rule_test:
      - {alertname: SlotgateCallersUnauthenticated, eval_time: 19m}
      - alertname: SlotgateCallersUnauthenticated
        eval_time: 40m
        exp_alerts:
          - exp_labels: {severity: critical, job: slotgate}
            exp_annotations:
              summary: "Most calls are refused as UNAUTHENTICATED."
              runbook_url: https://github.com/slotgate/slotgate/blob/main/docs/troubleshooting.md#slotgatecallersunauthenticated

  - interval: 1m
    input_series:
      - series: slotgate_over_quota_total{job="slotgate",instance="a"}
        values: 0x20 600+600x20
    alert_rule_test:
      - {alertname: SlotgateCallerOverQuota, eval_time: 19m}
      - alertname: SlotgateCallerOverQuota
        eval_time: 40m
        exp_alerts:
          - exp_labels: {severity: info, job: slotgate}
            exp_annotations:
              summary: "A caller is at its own quota. The servers are not overloaded."
              runbook_url: https://github.com/slotgate/slotgate/blob/main/docs/troubleshooting.md#slotgatecalleroverquota

  - interval: 1m
    input_series:
      - series: slotgate_reload_failed{job="slotgate",instance="a",files="callers.yaml"}
        values: 0x20 1x20
    alert_rule_test:
      - {alertname: SlotgateReloadFailed, eval_time: 19m}
      - alertname: SlotgateReloadFailed
        eval_time: 40m
        exp_alerts:
          - exp_labels: {severity: critical, job: slotgate, instance: a, files: callers.yaml}
            exp_annotations:
              summary: "Server a cannot load callers.yaml, and uses the old content."
              runbook_url: https://github.com/slotgate/slotgate/blob/main/docs/troubleshooting.md#slotgatereloadfailed

  - interval: 1m
    input_series:
      - series: slotgate_certificate_renew_by_timestamp_seconds{job="slotgate",instance="a",files="tls.crt"}
        values: 1200x40
    alert_rule_test:
      - {alertname: SlotgateCertificateExpiring, eval_time: 19m}
      - alertname: SlotgateCertificateExpiring
        eval_time: 40m
        exp_alerts:
          - exp_labels: {severity: warning, job: slotgate, instance: a, files: tls.crt}
            exp_annotations:
              summary: "The certificate in tls.crt should have been renewed."
              runbook_url: https://github.com/slotgate/slotgate/blob/main/docs/troubleshooting.md#slotgatecertificateexpiring

  - interval: 1m
    input_series:
      - series: slotgate_certificate_expiry_timestamp_seconds{job="slotgate",instance="a",files="tls.crt"}
        values: 1200x40
    alert_rule_test:
      - {alertname: SlotgateCertificateExpired, eval_time: 19m}
      - alertname: SlotgateCertificateExpired
        eval_time: 40m
        exp_alerts:
          - exp_labels: {severity: critical, job: slotgate, instance: a, files: tls.crt}
            exp_annotations:
              summary: "The certificate in tls.crt has expired."
              runbook_url: https://github.com/slotgate/slotgate/blob/main/docs/troubleshooting.md#slotgatecertificateexpired

  - interval: 1m
    input_series:
      - series: slotgate_connections_refused_total{job="slotgate",instance="a"}
        values: 0x20 600+600x20
    alert_rule_test:
      - {alertname: SlotgateConnectionsRefused, eval_time: 19m}
      - alertname: SlotgateConnectionsRefused
        eval_time: 40m
        exp_alerts:
          - exp_labels: {severity: warning, job: slotgate, instance: a}
            exp_annotations:
              summary: "Server a refuses new connections."
              runbook_url: https://github.com/slotgate/slotgate/blob/main/docs/troubleshooting.md#slotgateconnectionsrefused

  - interval: 1m
    input_series:
      - series: slotgate_log_lines_dropped_total{job="slotgate",instance="a"}
        values: 0x20 600+600x20
    alert_rule_test:
      - {alertname: SlotgateLogDropped, eval_time: 19m}
      - alertname: SlotgateLogDropped
        eval_time: 40m
        exp_alerts:
          - exp_labels: {severity: warning, job: slotgate, instance: a}
            exp_annotations:
              summary: "Server a drops log lines, because nothing reads them."
              runbook_url: https://github.com/slotgate/slotgate/blob/main/docs/troubleshooting.md#slotgatelogdropped

  # A pod that has never run, hours later.
  - interval: 1m
    input_series:
      - series: up{job="cache",instance="new"}
        values: _x20 0x200
      - series: slotgate_build_info{job="cache",instance="old"}
        values: 1x20 stale
    alert_rule_test:
      - {alertname: SlotgateServerDown, eval_time: 19m}
      - alertname: SlotgateServerDown
        eval_time: 200m
        exp_alerts:
          - exp_labels: {severity: warning, job: cache, instance: new}
            exp_annotations:
              summary: "Server new cannot be scraped."
              runbook_url: https://github.com/slotgate/slotgate/blob/main/docs/troubleshooting.md#slotgateserverdown

  # Only the commands of Execute are refused.
  - interval: 1m
    input_series:
      - series: slotgate_failed_keys_total{job="slotgate",instance="a",reason="CLUSTER_FULL"}
        values: 0x20 600+600x20
    alert_rule_test:
      - {alertname: SlotgateClusterFull, eval_time: 19m}
      - alertname: SlotgateClusterFull
        eval_time: 40m
        exp_alerts:
          - exp_labels: {severity: critical, job: slotgate}
            exp_annotations:
              summary: "A node is at its memory limit and refuses writes."
              runbook_url: https://github.com/slotgate/slotgate/blob/main/docs/troubleshooting.md#slotgateclusterfull

  # A caller at its own quota is no overload.
  - interval: 1m
    input_series:
      - series: slotgate_calls_total{job="slotgate",instance="a",reason="OVERLOADED"}
        values: 0+600x40
      - series: slotgate_over_quota_total{job="slotgate",instance="a"}
        values: 0+600x40
    alert_rule_test:
      - {alertname: SlotgateOverloaded, eval_time: 40m}
