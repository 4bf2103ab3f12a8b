apiVersion: 1

providers:
  - name: twin
    type: file
    options:
      path: /var/lib/grafana/dashboards
