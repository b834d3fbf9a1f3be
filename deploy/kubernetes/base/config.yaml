# Every shard reads this file. config.example.yaml has every key.
mqtt:
  url: mqtt://mosquitto:1883 # your broker
http:
  listen: 0.0.0.0:29464
state_dir: /var/lib/mg1-agent
