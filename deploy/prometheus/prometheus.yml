# For a Prometheus and an Alertmanager on the daemon's own machine. The rules expect the job name "twin".
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["127.0.0.1:9093"]

scrape_configs:
  - job_name: twin
    static_configs:
      - targets: ["127.0.0.1:9477"]
    # Where the daemon has a token and a certificate:
    # scheme: https
    # authorization: { credentials_file: /etc/prometheus/twin-token }
    # tls_config: { ca_file: /etc/prometheus/twin-ca.crt }
