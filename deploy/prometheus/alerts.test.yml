# Each alert is quiet at minute 19, and fires by minute 40.
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - interval: 1m
    input_series:
      - series: up{job="mencius",instance="192.0.2.11:7103"}
        values: 1x19 0x30
      - series: up{job="other",instance="other"}
        values: 0x50
    alert_rule_test:
      - { alertname: MenciusNodeDown, eval_time: 19m, exp_alerts: [] }
      - alertname: MenciusNodeDown
        eval_time: 40m
        exp_alerts:
          - exp_labels: { job: mencius, instance: "192.0.2.11:7103", severity: warning }
            exp_annotations: { summary: "192.0.2.11:7103 does not answer" }

  - interval: 1m
    input_series:
      - series: mencius_ready{cluster="shop",site="ca",node="ca-1"}
        values: 1x19 0x30
    alert_rule_test:
      - { alertname: MenciusNodeNotReady, eval_time: 19m, exp_alerts: [] }
      - alertname: MenciusNodeNotReady
        eval_time: 40m
        exp_alerts:
          - exp_labels: { cluster: shop, site: ca, node: ca-1, severity: warning }
            exp_annotations: { summary: "ca-1 is not ready" }

  - interval: 1m
    input_series:
      - series: mencius_ready{cluster="shop",site="ca",node="ca-1"}
        values: 1x19 0x30
      - series: mencius_ready{cluster="shop",site="ca",node="ca-2"}
        values: 0x50
    alert_rule_test:
      - { alertname: MenciusSiteDown, eval_time: 19m, exp_alerts: [] }
      - alertname: MenciusSiteDown
        eval_time: 40m
        exp_alerts:
          - exp_labels: { cluster: shop, site: ca, severity: critical }
            exp_annotations: { summary: "No node of ca is ready" }

  - interval: 1m
    input_series:
      - series: mencius_waiting_on{cluster="shop",site="ca",node="ca-1",member="ir"}
        values: 0x19 1x30
    alert_rule_test:
      - { alertname: MenciusStreamHeldUp, eval_time: 19m, exp_alerts: [] }
      - alertname: MenciusStreamHeldUp
        eval_time: 40m
        exp_alerts:
          - exp_labels: { cluster: shop, member: ir, severity: critical }
            exp_annotations: { summary: "The stream waits on ir" }

  - interval: 1m
    input_series:
      - series: mencius_peer_up{cluster="shop",site="ca",node="ca-1",level="wan",peer="ir"}
        values: 1x19 0x30
      - series: mencius_peer_up{cluster="shop",site="ca",node="ca-2",level="wan",peer="ir"}
        values: 0x50
    alert_rule_test:
      - { alertname: MenciusSiteUnreachable, eval_time: 19m, exp_alerts: [] }
      - alertname: MenciusSiteUnreachable
        eval_time: 40m
        exp_alerts:
          - exp_labels: { cluster: shop, site: ca, peer: ir, severity: critical }
            exp_annotations: { summary: "ca cannot reach ir" }

  - interval: 1m
    input_series:
      - series: mencius_peer_up{cluster="shop",site="ca",node="ca-1",level="lan",peer="ca-3"}
        values: 1x19 0x30
    alert_rule_test:
      - { alertname: MenciusPeerDown, eval_time: 19m, exp_alerts: [] }
      - alertname: MenciusPeerDown
        eval_time: 40m
        exp_alerts:
          - exp_labels: { cluster: shop, site: ca, peer: ca-3, severity: warning }
            exp_annotations: { summary: "ca-3 is out of reach within ca" }

  - interval: 1m
    input_series:
      - series: mencius_peer_up{cluster="shop",site="ca",node="ca-1",level="wan",peer="ir"}
        values: 0x14 1x35
      - series: mencius_peer_direct{cluster="shop",site="ca",node="ca-1",level="wan",peer="ir"}
        values: 0x50
      - series: mencius_peer_up{cluster="shop",site="ca",node="ca-1",level="wan",peer="va"}
        values: 0x50
      - series: mencius_peer_direct{cluster="shop",site="ca",node="ca-1",level="wan",peer="va"}
        values: 0x50
    alert_rule_test:
      - { alertname: MenciusDetour, eval_time: 19m, exp_alerts: [] }
      - alertname: MenciusDetour
        eval_time: 40m
        exp_alerts:
          - exp_labels: { cluster: shop, site: ca, peer: ir, severity: warning }
            exp_annotations: { summary: "ca reaches ir only by a detour" }

  - interval: 1m
    input_series:
      - series: mencius_speaker_term{cluster="shop",site="ca",node="ca-1"}
        values: 1x9 2 3 4x7 5+1x30
    alert_rule_test:
      - { alertname: MenciusSpeakerFlapping, eval_time: 19m, exp_alerts: [] }
      - alertname: MenciusSpeakerFlapping
        eval_time: 40m
        exp_alerts:
          - exp_labels: { cluster: shop, site: ca, severity: warning }
            exp_annotations: { summary: "ca keeps changing its speaker" }

  - interval: 1m
    input_series:
      - series: mencius_backlog_bytes{cluster="shop",site="ca",node="ca-1"}
        values: 70x19 90x30
      - series: mencius_backlog_limit_bytes{cluster="shop",site="ca",node="ca-1"}
        values: 100x50
    alert_rule_test:
      - { alertname: MenciusBacklogHigh, eval_time: 19m, exp_alerts: [] }
      - alertname: MenciusBacklogHigh
        eval_time: 40m
        exp_alerts:
          - exp_labels: { cluster: shop, site: ca, severity: warning }
            exp_annotations: { summary: "The backlog of ca is near its limit" }

  - interval: 1m
    input_series:
      - series: mencius_commit_index{cluster="shop",site="ca",node="ca-1"}
        values: 0+100x19 1900x30
      - series: mencius_commit_index{cluster="shop",site="ca",node="ca-2"}
        values: 50+100x50
    alert_rule_test:
      - { alertname: MenciusNodeLagging, eval_time: 19m, exp_alerts: [] }
      - alertname: MenciusNodeLagging
        eval_time: 40m
        exp_alerts:
          - exp_labels: { cluster: shop, site: ca, node: ca-1, severity: warning }
            exp_annotations: { summary: "ca-1 is over a minute behind the stream" }

  - interval: 1m
    input_series:
      - series: mencius_machine_halted{cluster="shop",site="ca",node="ca-1",machine="bank"}
        values: 0x19 1x30
    alert_rule_test:
      - { alertname: MenciusMachineHalted, eval_time: 19m, exp_alerts: [] }
      - alertname: MenciusMachineHalted
        eval_time: 40m
        exp_alerts:
          - exp_labels: { cluster: shop, site: ca, node: ca-1, machine: bank, severity: critical }
            exp_annotations: { summary: "bank has halted on ca-1" }

  - interval: 1m
    input_series:
      - series: mencius_commit_index{cluster="shop",site="ca",node="ca-1"}
        values: 50+100x50
      - series: mencius_machine_applied_index{cluster="shop",site="ca",node="ca-1",machine="bank"}
        values: 0+100x19 1900x30
    alert_rule_test:
      - { alertname: MenciusMachineLagging, eval_time: 19m, exp_alerts: [] }
      - alertname: MenciusMachineLagging
        eval_time: 40m
        exp_alerts:
          - exp_labels: { cluster: shop, site: ca, node: ca-1, machine: bank, severity: warning }
            exp_annotations: { summary: "bank is over a minute behind on ca-1" }

  - interval: 1m
    input_series:
      - series: mencius_restoring{cluster="shop",site="ca",node="ca-1"}
        values: 0x9 1x40
    alert_rule_test:
      - { alertname: MenciusRestoreSlow, eval_time: 19m, exp_alerts: [] }
      - alertname: MenciusRestoreSlow
        eval_time: 40m
        exp_alerts:
          - exp_labels: { cluster: shop, site: ca, node: ca-1, severity: warning }
            exp_annotations: { summary: "ca-1 is still taking a snapshot" }

  - interval: 1m
    input_series:
      - series: mencius_joining{cluster="shop",site="ca",node="ca-1"}
        values: 0x9 1x40
    alert_rule_test:
      - { alertname: MenciusJoiningSlow, eval_time: 19m, exp_alerts: [] }
      - alertname: MenciusJoiningSlow
        eval_time: 40m
        exp_alerts:
          - exp_labels: { cluster: shop, site: ca, node: ca-1, severity: warning }
            exp_annotations: { summary: "ca-1 still has no vote" }

  - interval: 1m
    input_series:
      - series: mencius_commit_latency_seconds_bucket{cluster="shop",site="ca",node="ca-1",le="0.25"}
        values: 0+100x19 1900x30
      - series: mencius_commit_latency_seconds_bucket{cluster="shop",site="ca",node="ca-1",le="2.5"}
        values: 0+100x50
      - series: mencius_commit_latency_seconds_bucket{cluster="shop",site="ca",node="ca-1",le="+Inf"}
        values: 0+100x50
    alert_rule_test:
      - { alertname: MenciusCommitSlow, eval_time: 19m, exp_alerts: [] }
      - alertname: MenciusCommitSlow
        eval_time: 40m
        exp_alerts:
          - exp_labels: { cluster: shop, site: ca, severity: warning }
            exp_annotations: { summary: "Appends at ca take over a second" }

  - interval: 1m
    input_series:
      - series: mencius_sync_duration_seconds_bucket{cluster="shop",site="ca",node="ca-1",le="0.01"}
        values: 0+100x19 1900x30
      - series: mencius_sync_duration_seconds_bucket{cluster="shop",site="ca",node="ca-1",le="0.5"}
        values: 0+100x50
      - series: mencius_sync_duration_seconds_bucket{cluster="shop",site="ca",node="ca-1",le="+Inf"}
        values: 0+100x50
    alert_rule_test:
      - { alertname: MenciusDiskSlow, eval_time: 19m, exp_alerts: [] }
      - alertname: MenciusDiskSlow
        eval_time: 40m
        exp_alerts:
          - exp_labels: { cluster: shop, site: ca, node: ca-1, severity: warning }
            exp_annotations: { summary: "Synced writes on ca-1 take over 100 ms" }

  - interval: 1m
    input_series:
      - series: mencius_refusals_total{cluster="shop",site="ca",node="ca-1",reason="overloaded"}
        values: 0x19 600+600x30
    alert_rule_test:
      - { alertname: MenciusRefusingClients, eval_time: 19m, exp_alerts: [] }
      - alertname: MenciusRefusingClients
        eval_time: 40m
        exp_alerts:
          - exp_labels: { cluster: shop, site: ca, node: ca-1, reason: overloaded, severity: warning }
            exp_annotations: { summary: "ca-1 refuses calls as overloaded" }

  - interval: 1m
    input_series:
      - series: mencius_denied_keys_total{cluster="shop",site="ca",node="ca-1"}
        values: 0 1x18 2+1x30
    alert_rule_test:
      - { alertname: MenciusUnknownKeys, eval_time: 19m, exp_alerts: [] }
      - alertname: MenciusUnknownKeys
        eval_time: 40m
        exp_alerts:
          - exp_labels: { cluster: shop, site: ca, node: ca-1, severity: warning }
            exp_annotations: { summary: "Unknown keys keep dialling ca-1" }

  - interval: 1m
    input_series:
      - series: mencius_dropped_frames_total{cluster="shop",site="ca",node="ca-1"}
        values: 0 1x18 2+1x30
    alert_rule_test:
      - { alertname: MenciusDroppingFrames, eval_time: 19m, exp_alerts: [] }
      - alertname: MenciusDroppingFrames
        eval_time: 40m
        exp_alerts:
          - exp_labels: { cluster: shop, site: ca, node: ca-1, severity: warning }
            exp_annotations: { summary: "ca-1 keeps dropping frames" }
