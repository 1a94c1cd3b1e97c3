# One machine: the scheduler, Prometheus and Grafana. See docs/deploy.md.
name: rehear

services:
  rehear:
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    image: rehear
    command: [schedule, run, --metrics-port, "9464", --metrics-host, 0.0.0.0]
    environment:
      - AWS_ACCESS_KEY_ID
      - AWS_SECRET_ACCESS_KEY
      - AWS_SESSION_TOKEN
      - AWS_REGION
      - AWS_DEFAULT_REGION
      - AWS_ENDPOINT_URL
      - AWS_ENDPOINT_URL_S3
      - AWS_REQUEST_PAYER
      - AWS_MAX_ATTEMPTS
      - AWS_CA_BUNDLE # An absolute path, mounted below.
      - REHEAR_S3_TIMEOUT_S
      - HF_TOKEN
      - HF_ENDPOINT
      - HF_HUB_OFFLINE
      - NOTIFY_URL # For --notify env:NOTIFY_URL.
    volumes:
      - ${ARCHIVE:-../examples/audio}:/archive:ro
      - ${AWS_CA_BUNDLE:-/dev/null}:${AWS_CA_BUNDLE:-/run/no-ca-bundle}:ro
      - results:/results
      - state:/var/lib/rehear
      - cache:/var/cache/rehear
    shm_size: 1gb # for Ray's object store
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    stop_grace_period: 2m
    restart: unless-stopped

  prometheus:
    image: prom/prometheus:v3.5.0
    volumes:
      - ./prometheus:/etc/prometheus:ro
      - prometheus:/prometheus
    ports: ["127.0.0.1:9090:9090"]
    restart: unless-stopped

  grafana:
    image: grafana/grafana:12.1.0
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?choose a password for Grafana}
    volumes:
      - ./grafana/datasource.yaml:/etc/grafana/provisioning/datasources/rehear.yaml:ro
      - ./grafana/provider.yaml:/etc/grafana/provisioning/dashboards/rehear.yaml:ro
      - ./grafana/dashboard.json:/etc/grafana/dashboards/rehear.json:ro
    ports: ["127.0.0.1:3000:3000"]
    restart: unless-stopped

volumes:
  cache:
  prometheus:
  results:
  state:
