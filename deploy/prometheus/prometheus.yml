# For compose.yaml. Add an `alerting` section to send alerts to your Alertmanager.
global:
  scrape_interval: 15s
  evaluation_interval: 15s
rule_files: [alerts.yml]
scrape_configs:
  - job_name: posfee
    static_configs:
      - targets: ["gateway:9464"]
