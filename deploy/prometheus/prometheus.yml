global:
  # Shorter than --metrics-linger (20 s), for which a finished job waits so that its last values are scraped.
  scrape_interval: 15s
  evaluation_interval: 1m

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: rehear
    static_configs:
      # The Compose service. Under systemd it is localhost:9464, and on Kubernetes rehear-head-svc:9464.
      - targets: ["rehear:9464"]
