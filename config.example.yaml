# mg1-agent run -c config.example.yaml
#
# Every key is optional, and each line that is not a comment shows its default.
# `mg1-agent check -c FILE` validates a file, and SIGHUP reloads it.
# docs/configuration.md has the details.

mqtt:
  url: mqtt://localhost:1883      # also mqtts://, ws:// and wss://
  version: auto                   # 5, or 3.1.1; auto tries 5 first
  qos: 1                          # or 0, which gives up messages sent during an outage
  keepalive: 15s                  # a silent broker is given up within twice this time
  # client_id: mg1-agent          # by default made up, and kept in state_dir
  # username: mg1
  # password_file: /run/secrets/mqtt-password   # or set MG1_MQTT_PASSWORD
  # ca_file: ca.pem               # by default the system's authorities
  # cert_file: agent.pem          # a client certificate
  # key_file: agent.key           # and its key
  # alpn: mqtt                    # for hosted brokers that ask for it

http:
  listen: 127.0.0.1:29464         # 0.0.0.0:29464 lets other machines read metrics and the page
  # cert_file: agent.pem          # turns TLS on
  # key_file: agent.key
  # username: prometheus          # a basic login, for all but the health checks
  # password_file: /run/secrets/http-password   # or set MG1_HTTP_PASSWORD
  # read_token_file: /run/secrets/read-token    # a bearer login; or set MG1_HTTP_READ_TOKEN
  # token_file: /run/secrets/accept-token       # or set MG1_HTTP_TOKEN; turns `accept` on

# The first topic that matches a message decides, so put narrow topics first.
queues:
  # One queue, from one field of Telegraf's messages: a byte backlog on a 10 Mbit/s link.
  # - topic: telegraf/edge-1/uplink
  #   name: uplink
  #   value: backlog              # the field with the workload, where there are several
  #   time: timestamp             # and the one with the time
  #   drain_rate: 1250000

  # Counts of jobs, under the sender's own names.
  # - topic: app/{queue}/stats
  #   fields: {busy: pool.active, completed: done}

  # A count of the jobs that have ended, and their summed time.
  # - topic: app/{queue}/timer
  #   fields: {completed: calls, duration_sum: elapsed}
  #   duration_unit: ms

  # A server that the agent polls itself. With probes alone, it needs no broker.
  # - name: mail
  #   probe:                      # in place of a topic
  #     kind: redis               # `mg1-agent probe --help` lists them
  #     target: redis://localhost
  #     queue: mail/senders       # leave it and `name` out to follow every queue found
  #     password_file: /run/secrets/redis-password

  - topic: mg1/{queue}/workload   # {queue} matches one level and names the queue
    interval: auto                # the time between samples, such as 100ms
    drain_rate: 1                 # work per second, or auto; 1 if the workload is in seconds
    points: auto                  # where the CDF is exported, such as [10ms, 50ms, 1s]
    # An entry may also have its own `windows` and `drift`.

  - topic: mg1/{queue}/jobs       # counts and totals of jobs
    workers: auto                 # or a number, or unlimited

# Each window has its own estimates. The first is the one that the status page opens with.
windows:
  recent: 20000                   # a number of samples, a duration such as 15m,
  all: growing                    # or all samples so far

estimators: [likelihood, two-stage]   # also one-stage; the first gives the quantiles
quantiles: [0.5, 0.9, 0.95, 0.99]
refresh: 15s                      # how often estimates are computed

drift:                            # or `drift: off`
  reference: 20000                # the first samples define normal; or a duration such as 10m
  min_change: 10%                 # a smaller change need not fire
  false_alarms: 100y              # one in so long, for each queue
  accept_after: never             # or how long it fires before the change is the new normal

stale_after: auto                 # a queue silent for this long loses its estimates; auto is at least 5m
forget_after: 7d                  # and after this long its windows too; or never

metrics:
  buckets: auto                   # the histogram's upper edges, such as [10ms, 300ms, 2s]
  exclude: []                     # metrics to leave out, such as [mg1_service_time_cdf*, "*_lower*"]
  titles: false                   # true exports each queue's title, such as a statement's text

limits:
  queues: 10000
  backlog: 20000000               # samples received that wait for their turn

state_dir: null                   # set it to keep windows and references across restarts
