# The whole stack on one machine: docker compose --file deploy/compose/compose.yaml up --build
#
#   http://127.0.0.1:29464   the agent's status page     http://127.0.0.1:9090   Prometheus
#   http://127.0.0.1:3000    Grafana                     http://127.0.0.1:9093   Alertmanager
#   mqtt://127.0.0.1:1883    send your own samples to mg1/NAME/workload or mg1/NAME/jobs
#
# Nothing here asks for a password, so every port is on loopback.
name: mg1

x-agent: &agent
  image: mg1-agent:0.3.0
  pull_policy: never
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped

services:
  mosquitto:
    image: eclipse-mosquitto:2.0.22
    ports: ["127.0.0.1:1883:1883"]
    volumes:
      - ./mosquitto.conf:/mosquitto/config/mosquitto.conf:ro
      - mosquitto:/mosquitto/data
    restart: unless-stopped

  agent:
    <<: *agent
    build:
      context: ../..
      dockerfile: deploy/Dockerfile
    command: [run, -c, /etc/mg1-agent/config.yaml]
    ports: ["127.0.0.1:29464:29464"]
    volumes:
      - ./agent.yaml:/etc/mg1-agent/config.yaml:ro
      - agent:/var/lib/mg1-agent
    depends_on: [mosquitto]
    stop_grace_period: 30s

  # A queue named "simulated": jobs of 20 ms on average, and 100 samples a second. Remove it once you have your own.
  simulated-queue:
    <<: *agent
    init: true
    entrypoint: [sh, -c]
    command:
      - >-
        mg1-agent simulate --law lognormal --mean 0.02 --load 0.7 --interval 0.01 --samples 1000000
        | mg1-agent replay - --broker mqtt://mosquitto:1883 --topic mg1/simulated/workload
    healthcheck:
      disable: true
    depends_on:
      agent:
        condition: service_healthy

  prometheus:
    image: prom/prometheus:v3.5.0
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --web.external-url=http://127.0.0.1:9090 # for the links in alerts
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ../monitoring/rules.yml:/etc/prometheus/rules.yml:ro
      - prometheus:/prometheus
    restart: unless-stopped

  alertmanager:
    image: prom/alertmanager:v0.28.1
    ports: ["127.0.0.1:9093:9093"]
    volumes:
      - ./alertmanager.yml:/etc/alertmanager/alertmanager.yml:ro
      - alertmanager:/alertmanager
    restart: unless-stopped

  grafana:
    image: grafana/grafana:12.1.1
    ports: ["127.0.0.1:3000:3000"]
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_BASIC_ENABLED: "false"
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/mg1-agent.json
    volumes:
      - ./grafana-datasource.yml:/etc/grafana/provisioning/datasources/prometheus.yml:ro
      - ./grafana-dashboards.yml:/etc/grafana/provisioning/dashboards/mg1-agent.yml:ro
      - ../monitoring/dashboard.json:/etc/grafana/dashboards/mg1-agent.json:ro
    depends_on: [prometheus]
    restart: unless-stopped

volumes:
  agent:
  alertmanager:
  mosquitto:
  prometheus:
