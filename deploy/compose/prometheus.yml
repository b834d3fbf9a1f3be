global:
  scrape_interval: 15s
  evaluation_interval: 15s

scrape_configs:
  - job_name: mg1-agent # the rules and the dashboard look for this name
    static_configs:
      - targets: ["agent:29464"]
        labels:
          instance: 127.0.0.1:29464 # alerts link to this, so it is the address that a browser can open

rule_files:
  - /etc/prometheus/rules.yml

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["alertmanager:9093"]
