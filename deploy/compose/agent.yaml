# What differs from the defaults. config.example.yaml has every key.
mqtt:
  url: mqtt://mosquitto:1883
http:
  listen: 0.0.0.0:29464
state_dir: /var/lib/mg1-agent
