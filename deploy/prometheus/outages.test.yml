# Nodes stop at minute 10. Prometheus then marks their series as stale.
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: one node of a site stops
    interval: 1m
    input_series:
      - series: up{job="mencius",instance="ca-1:7103"}
        values: 1x9 0x1500
      - series: mencius_ready{job="mencius",instance="ca-1:7103",cluster="shop",site="ca",node="ca-1"}
        values: 1x9 stale
      - series: up{job="mencius",instance="ca-2:7103"}
        values: 1x60
      - series: mencius_ready{job="mencius",instance="ca-2:7103",cluster="shop",site="ca",node="ca-2"}
        values: 1x60
    alert_rule_test:
      - { alertname: MenciusSiteDown, eval_time: 12m, exp_alerts: [] }

  - name: one site stops
    interval: 1m
    input_series:
      - series: up{job="mencius",instance="ca-1:7103"}
        values: 1x9 0x1500
      - series: mencius_ready{job="mencius",instance="ca-1:7103",cluster="shop",site="ca",node="ca-1"}
        values: 1x9 stale
      - series: up{job="mencius",instance="ca-2:7103"}
        values: 1x9 0x1500
      - series: mencius_ready{job="mencius",instance="ca-2:7103",cluster="shop",site="ca",node="ca-2"}
        values: 1x9 stale
      - series: up{job="mencius",instance="va-1:7103"}
        values: 1x60
      - series: mencius_ready{job="mencius",instance="va-1:7103",cluster="shop",site="va",node="va-1"}
        values: 1x60
    alert_rule_test:
      - { alertname: MenciusSiteDown, eval_time: 9m, exp_alerts: [] }
      - alertname: MenciusSiteDown
        eval_time: 12m
        exp_alerts:
          - exp_labels: { cluster: shop, site: ca, severity: critical }
            exp_annotations: { summary: "No node of ca is ready" }
      - alertname: MenciusSiteDown
        eval_time: 50m
        exp_alerts:
          - exp_labels: { cluster: shop, site: ca, severity: critical }
            exp_annotations: { summary: "No node of ca is ready" }

  - name: all sites stop, for more than a day
    interval: 1m
    input_series:
      - series: up{job="mencius",instance="ca-1:7103"}
        values: 1x9 0x1500
      - series: mencius_ready{job="mencius",instance="ca-1:7103",cluster="shop",site="ca",node="ca-1"}
        values: 1x9 stale
      - series: up{job="mencius",instance="va-1:7103"}
        values: 1x9 0x1500
      - series: mencius_ready{job="mencius",instance="va-1:7103",cluster="shop",site="va",node="va-1"}
        values: 1x9 stale
    alert_rule_test:
      - { alertname: MenciusSiteDown, eval_time: 9m, exp_alerts: [] }
      - alertname: MenciusSiteDown
        eval_time: 12m
        exp_alerts:
          - exp_labels: { cluster: shop, site: ca, severity: critical }
            exp_annotations: { summary: "No node of ca is ready" }
          - exp_labels: { cluster: shop, site: va, severity: critical }
            exp_annotations: { summary: "No node of va is ready" }
      - alertname: MenciusSiteDown
        eval_time: 25h
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations: { summary: "No node of any cluster is ready" }

  - name: a site comes back
    interval: 1m
    input_series:
      - series: up{job="mencius",instance="ca-1:7103"}
        values: 1x9 0x9 1x9
      - series: mencius_ready{job="mencius",instance="ca-1:7103",cluster="shop",site="ca",node="ca-1"}
        values: 1x9 stale _x9 1x9
    alert_rule_test:
      - alertname: MenciusSiteDown
        eval_time: 12m
        exp_alerts:
          - exp_labels: { cluster: shop, site: ca, severity: critical }
            exp_annotations: { summary: "No node of ca is ready" }
      - { alertname: MenciusSiteDown, eval_time: 21m, exp_alerts: [] }

  - name: a site is removed, with its targets
    interval: 1m
    input_series:
      - series: up{job="mencius",instance="ca-1:7103"}
        values: 1x9 stale
      - series: mencius_ready{job="mencius",instance="ca-1:7103",cluster="shop",site="ca",node="ca-1"}
        values: 1x9 stale
      - series: up{job="mencius",instance="va-1:7103"}
        values: 1x60
      - series: mencius_ready{job="mencius",instance="va-1:7103",cluster="shop",site="va",node="va-1"}
        values: 1x60
    alert_rule_test:
      - { alertname: MenciusSiteDown, eval_time: 12m, exp_alerts: [] }

  - name: all targets of one of two clusters vanish
    interval: 1m
    input_series:
      - series: up{job="mencius",instance="ca-1:7103"}
        values: 1x9 stale
      - series: mencius_ready{job="mencius",instance="ca-1:7103",cluster="shop",site="ca",node="ca-1"}
        values: 1x9 stale
      - series: up{job="mencius",instance="va-1:7103"}
        values: 1x60
      - series: mencius_ready{job="mencius",instance="va-1:7103",cluster="bank",site="va",node="va-1"}
        values: 1x60
    alert_rule_test:
      - { alertname: MenciusSiteDown, eval_time: 9m, exp_alerts: [] }
      - alertname: MenciusSiteDown
        eval_time: 12m
        exp_alerts:
          - exp_labels: { cluster: shop, severity: critical }
            exp_annotations: { summary: "No node of shop is ready" }

  - name: Prometheus starts during the outage
    interval: 1m
    input_series:
      - series: up{job="mencius",instance="ca-1:7103"}
        values: 0x9
    alert_rule_test:
      - alertname: MenciusSiteDown
        eval_time: 2m
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations: { summary: "No node of any cluster is ready" }
