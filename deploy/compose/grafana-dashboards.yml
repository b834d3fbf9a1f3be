apiVersion: 1
providers:
  - name: mg1-agent
    type: file
    options:
      path: /etc/grafana/dashboards
