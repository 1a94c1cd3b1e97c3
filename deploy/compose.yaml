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
      - AWS_DEFAULT_REGION
      - AWS_ENDPOINT_URL
    volumes:
      - ${ARCHIVE:-../examples/audio}:/archive:ro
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
