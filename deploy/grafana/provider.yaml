apiVersion: 1
providers:
  - name: rehear
    type: file
    options:
      path: /etc/grafana/dashboards
