# The agent beside a Redis stream, with no broker: docker compose --file deploy/redis/compose.yaml up --build
#
#   http://127.0.0.1:29464   the agent's status page     http://127.0.0.1:9090   Prometheus
#   http://127.0.0.1:3000    Grafana                     http://127.0.0.1:9093   Alertmanager
#
# Nothing here asks for a password, so every port is on loopback.
name: mg1-redis

x-agent: &agent
  image: mg1-agent:0.3.0
  pull_policy: never
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped

services:
  redis:
    image: redis:7.4.2
    command: [redis-server, --save, ""]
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
    depends_on: [redis]
    stop_grace_period: 30s

  # Stands for your application. It borrows the agent's image only for Python and redis-py.
  mail:
    <<: *agent
    init: true
    entrypoint: [python, /mail.py]
    command: ["redis://redis:6379"]
    volumes:
      - ./mail.py:/mail.py:ro
    healthcheck:
      disable: true
    depends_on: [redis, agent]

  prometheus:
    extends: {file: ../compose/compose.yaml, service: prometheus}

  alertmanager:
    extends: {file: ../compose/compose.yaml, service: alertmanager}

  grafana:
    extends: {file: ../compose/compose.yaml, service: grafana}

volumes:
  agent:
  alertmanager:
  prometheus:
