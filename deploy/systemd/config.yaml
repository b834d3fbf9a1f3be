# /etc/mg1-agent/config.yaml. config.example.yaml has every key.
mqtt:
  url: mqtt://localhost:1883
http:
  listen: 127.0.0.1:29464
state_dir: /var/lib/mg1-agent # the unit's StateDirectory, which it may write to
