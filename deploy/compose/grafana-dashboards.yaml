apiVersion: 1
providers:
  - name: fieldbridge
    folder: Fieldbridge
    type: file
    options:
      path: /etc/grafana/dashboards
