# As ../prometheus/prometheus.yml, with the services' names for addresses.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - ../prometheus/alerts.yml

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["alertmanager:9093"]

scrape_configs:
  - job_name: twin
    static_configs:
      - targets: ["twin:9477"]
