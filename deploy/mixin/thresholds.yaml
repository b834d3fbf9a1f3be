# Every number in the alert rules. Edit this file, then run `make mixin`.

job: mg1-agent # the Prometheus job that scrapes the agents
window: recent # the window that alerts look at
estimator: likelihood # the first of the agent's `estimators`
# Alerts link to the runbook that the agent serves, at the address that Prometheus scrapes. If people
# cannot open that, give the URL of a copy of docs/alerts.md, or of any agent's /page/runbook.html.
runbook: null
scheme: http # of those links; https if the agents have a certificate

# "A share p of this queue's jobs takes at most this many seconds." p is one of the agent's `quantiles`.
objectives:
  - {queue: simulated, p: 0.95, seconds: 0.1}

max_load: 1
load_margin: 0.1 # a load since a change is rough: this near to 1, an alert calls it "at the limit"
growth_over_seconds: 120 # how far back an alert looks to see a queue grow; at least two scrapes
max_dropped_share: 0.01
max_missing_share: 0.05
dropped_share_over: 10m # for both shares
max_refresh_stretch: 4 # times `refresh`
drift_outlasts_restart: 5m # a drift alert goes on firing this long while its agent is away
detector_fails_within: 10m # one that fails this often counts as failed all along
lost_state_seconds: 3600 # for how long after a start its lost samples are an alert

# How long each condition must last, and whom it wakes. Delete a line to do without that alert.
alerts:
  Mg1ServiceTimeDrift: {for: 0s, severity: critical} # the detector has already waited for evidence
  Mg1ServiceTimeChanged: {for: 0s, severity: info}
  Mg1DriftDetectorFailed: {for: 15m, severity: warning}
  Mg1DriftDetectorPaused: {for: 30m, severity: warning}
  Mg1ObjectiveMissed: {for: 5m, severity: critical}
  Mg1ObjectiveUnchecked: {for: 30m, severity: warning}
  Mg1Overload: {for: 10m, severity: warning}
  Mg1NoEstimate: {for: 30m, severity: warning}
  Mg1ModelWarning: {for: 30m, severity: info}
  Mg1SamplesStale: {for: 2m, severity: warning} # on top of the agent's `stale_after`
  Mg1SamplesMissing: {for: 15m, severity: warning}
  Mg1ProbeFailing: {for: 5m, severity: warning}
  Mg1SamplesDropped: {for: 15m, severity: warning}
  Mg1BrokerLost: {for: 5m, severity: critical}
  Mg1AgentDown: {for: 5m, severity: critical}
  Mg1ShardMissing: {for: 10m, severity: critical} # longer than a pod takes to move
  Mg1StateNotSaved: {for: 5m, severity: warning}
  Mg1StateLost: {for: 0s, severity: warning}
  Mg1ReloadFailed: {for: 10m, severity: warning}
  Mg1RefreshesLate: {for: 30m, severity: warning}
  Mg1QueueOwnedTwice: {for: 15m, severity: warning}
