"""The name and help text of every metric, in the order of a scrape. The names are public."""

FAMILIES: dict[str, str] = {}
"""Every metric, with its help text. Those that end in `_total` are counters, and one is a histogram."""


def _family(name: str, meaning: str) -> str:
    FAMILIES[name] = meaning
    return name


def _with_bounds(stem: str, unit: str, meaning: str) -> tuple[str, str, str]:
    return (
        _family(f"{stem}{unit}", meaning),
        _family(f"{stem}_lower{unit}", f"Lower bound of the 95% interval of {stem}{unit}."),
        _family(f"{stem}_upper{unit}", f"Upper bound of the 95% interval of {stem}{unit}."),
    )


HISTOGRAM = _family(
    "mg1_service_time_seconds",
    "Service times of the jobs that have ended, estimated from samples and not timed one by one. "
    "It does not grow while there is no distribution to trust.",
)
CDF = _with_bounds("mg1_service_time_cdf", "", "Share of jobs that take at most w seconds.")
QUANTILE = _with_bounds("mg1_service_time_quantile", "_seconds", "Time within which a share p of jobs end.")
MEAN = _with_bounds("mg1_service_time_mean", "_seconds", "Mean service time.")
ARRIVALS = _with_bounds("mg1_arrivals", "_per_second", "Jobs that arrive in a second.")
LOAD = _with_bounds("mg1_load", "_ratio", "Work that arrives over work that can be done.")
WAIT = _with_bounds("mg1_wait_mean", "_seconds", "Mean wait in the queue, before service.")
FIRST_STAGE = _family("mg1_screening_first_stage", "The first-stage counter K_n.")
SECOND_STAGE = _family("mg1_screening_second_stage", "The second-stage counter L_n.")
ADMISSIBLE = _family("mg1_screening_admissible", "1 if the two-stage estimator is admissible.")
SCREENED = _family("mg1_screened_ratio", "Share of pairs that start above one sampling interval.")
ZERO = _family("mg1_zero_increment_ratio", "Share of screened pairs in which no work arrived.")
WINDOW_SAMPLES = _family("mg1_window_samples", "Samples in the window.")
AVAILABLE = _family("mg1_estimate_available", "1 if there is an estimate, if only of the mean.")
STATUS = _family("mg1_estimate_status", "1, with ok or the reason for no estimate as the status.")
ESTIMATED = _family("mg1_estimate_timestamp_seconds", "When the estimate was computed.")
WARNING = _family("mg1_model_warning", "1 while this model check fails.")
DRIFT_FIRING = _family("mg1_drift_firing", "1 while service times differ from the reference.")
DRIFT_SCORE = _family("mg1_drift_score_ratio", "Evidence of drift; 1 is the threshold.")
DRIFT_PAUSED = _family("mg1_drift_paused", "1 while new samples cannot be compared with the reference.")
DRIFT_STATE = _family("mg1_drift_state", "1, with off, learning, quiet, firing or failed as the state.")
DRIFT_CHANGE = _family("mg1_drift_change", "1 while service times have changed in this way.")
DRIFT_SUMMARY = _family("mg1_drift_info", "1 while firing, with what changed and since when.")
DRIFT_ONSET = _family("mg1_drift_onset_timestamp_seconds", "When the change began, on the samples' clock.")
DRIFT_RATIO = _family("mg1_drift_mean_ratio", "Mean service time since the onset, over the reference's.")
DRIFT_TRAFFIC = _family("mg1_drift_traffic_ratio", "Arrival rate since the onset, over the reference's.")
DRIFT_LOAD = _family("mg1_drift_load_ratio", "Load at the mean service time since the onset.")
SAMPLES = _family("mg1_samples_total", "Samples taken into the windows.")
MISSING = _family("mg1_samples_missing_total", "Sampling intervals in which no sample came.")
LAST_SAMPLE = _family("mg1_last_sample_timestamp_seconds", "When the last sample was received.")
GAUGES = {
    "workload": _family("mg1_workload_seconds", "The last sample's unfinished work."),
    "waiting": _family("mg1_jobs_waiting", "Jobs in the queue at the last sample."),
    "busy": _family("mg1_jobs_busy", "Jobs in service at the last sample."),
    "workers": _family("mg1_workers", "Jobs that can be served at once."),
}
STUCK = _family("mg1_jobs_stuck", "Jobs that never end, and are left out of the estimates.")
TITLE = _family("mg1_queue_info", "1, with what the queue is in its source's words.")
PROBE_SUCCESS = _family("mg1_probe_success", "1 if the last poll of the server worked.")
PROBE_DURATION = _family("mg1_probe_duration_seconds", "How long the last poll took.")
DROPPED = _family("mg1_samples_dropped_total", "Samples that were not taken; an unread message is one.")
CONNECTED = _family("mg1_mqtt_connected", "1 while connected and subscribed to every topic.")
MESSAGES = _family("mg1_mqtt_messages_total", "Messages received.")
DISCONNECTS = _family("mg1_mqtt_disconnects_total", "Connections to the broker that were lost.")
QUEUES = _family("mg1_queues", "Queues being watched.")
BACKLOG = _family("mg1_backlog_samples", "Samples received that wait to be taken into the windows.")
STRETCH = _family("mg1_refresh_stretch_ratio", "Time between refreshes over the configured one.")
RELOADED = _family("mg1_config_last_reload_successful", "0 if the last reload was refused.")
SAVED = _family("mg1_state_last_write_successful", "0 while the state cannot be written.")
LOST = _family("mg1_state_lost_samples", "Stored samples that were missing from the state at this start.")
SHARD = _family("mg1_shard_number", "The I of --shard I/N, from 0.")
SHARDS = _family("mg1_shards", "The N of --shard I/N.")
BUILD = _family("mg1_build_info", "1, with the agent's version.")
