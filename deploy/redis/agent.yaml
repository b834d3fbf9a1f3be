# No topic is configured, so the agent needs no broker. config.example.yaml has every key.
queues:
  - name: mail
    probe:
      kind: redis
      target: redis://redis:6379
      queue: mail/senders # STREAM/GROUP
http:
  listen: 0.0.0.0:29464
state_dir: /var/lib/mg1-agent
