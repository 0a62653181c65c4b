# Scrapes the cluster of config/three-regions.yaml. ca.crt and clients/monitor.token come from mencius keygen.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  # The alerts and the dashboard rely on this job's name. Add no cluster, site or node label: the nodes set those.
  - job_name: mencius
    scheme: https
    tls_config:
      ca_file: keys/ca.crt
    authorization:
      credentials_file: keys/clients/monitor.token
    static_configs:
      - targets: [192.0.2.11:7103, 192.0.2.12:7103, 192.0.2.13:7103]
      - targets: [198.51.100.11:7103, 198.51.100.12:7103, 198.51.100.13:7103]
      - targets: [203.0.113.11:7103, 203.0.113.12:7103, 203.0.113.13:7103]
