route:
  receiver: tickets
  group_by: [alertname, queue]
  routes:
    - matchers: [severity="critical"]
      receiver: pager

# Alerts show in Alertmanager's own page. To be told of them, give each receiver an integration.
receivers:
  - name: pager
  - name: tickets
