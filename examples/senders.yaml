# The agent's configuration for the senders in this folder: mg1-agent run -c examples/senders.yaml
queues:
  - topic: mg1/uploads/workload # worker.py
    name: uploads
    drain_rate: 1000000
  - topic: mg1/bucket_debt_tokens/workload # token_bucket.py, through `probe gauge`
    name: bucket
    drain_rate: 1000
  - topic: telegraf/bucket # token_bucket.py, through telegraf.conf
    name: bucket-by-telegraf
    value: bucket_debt_tokens
    drain_rate: 1000
  - topic: collectd/{queue}/curl-bucket/gauge-debt # token_bucket.py, through collectd.conf: a queue a host
    drain_rate: 1000
