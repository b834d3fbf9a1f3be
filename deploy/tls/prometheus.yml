# Scrapes the agent of agent.yaml. For the alerts' links, also set `scheme` in deploy/mixin/thresholds.yaml.
# A ServiceMonitor takes the same settings as `scheme`, `tlsConfig` and `basicAuth`.
scrape_configs:
  - job_name: mg1-agent
    scrape_interval: 15s
    scheme: https
    tls_config:
      ca_file: /etc/prometheus/secrets/ca.pem # the authority that signed agent.pem
    basic_auth:
      username: prometheus
      password_file: /etc/prometheus/secrets/password
    # For a bearer token, in place of basic_auth:
    # authorization: {credentials_file: /etc/prometheus/secrets/read-token}
    static_configs:
      - targets: ["agent:29464"] # a name that the certificate holds
