global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: sluiceway
    static_configs:
      - targets: ["localhost:9359"]
  - job_name: sluiceway-exporter
    static_configs:
      - targets: ["localhost:9394"]
