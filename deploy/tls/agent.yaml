# A listener with TLS and a login. prometheus.yml beside this file scrapes it.
http:
  listen: 0.0.0.0:29464
  cert_file: /etc/mg1-agent/secrets/agent.pem
  key_file: /etc/mg1-agent/secrets/agent.key
  username: prometheus
  password_file: /etc/mg1-agent/secrets/password
  # For a bearer token, in place of the last two lines or beside them:
  # read_token_file: /etc/mg1-agent/secrets/read-token
