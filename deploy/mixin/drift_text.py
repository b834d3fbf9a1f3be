"""The text of the drift alerts, as Prometheus templates.

An alert's labels are its identity, so a figure among them would page anew each time it moved. The
templates therefore look the figures up. Each sentence has a fallback for a figure that is withheld.
"""

from deploy.mixin.thresholds import Thresholds


def _lookup(expression: str) -> str:
    """Opens a block for the expression's series, with each `@` standing for the alert's queue."""
    selected = expression.replace("@", "queue=%[1]q, instance=%[2]q")
    return f"{{{{ with printf `{selected}` $labels.queue $labels.instance | query }}}}"


def what_changed(limits: Thresholds) -> str:
    """Ends a sentence with the detector's own account of what changed, and since when."""
    info = "mg1_drift_info{@}"
    latest = f"{info} or on () last_over_time({info}[{limits.drift_outlasts_restart}])"
    return _lookup(latest) + ': {{ first . | label "summary" }}{{ end }}.'


def consequences(limits: Thresholds) -> str:
    return " ".join([_tail(limits), _keeps_up(limits)]) + _waiting() + _traffic()


def _tail(limits: Thresholds) -> str:
    return (
        _lookup(f'mg1_service_time_quantile_seconds{{@, window="{limits.window}", p="0.95"}}')
        + "The 95th percentile is {{ first . | value | humanizeDuration }}, "
        + "over a window that may still hold earlier jobs."
        + "{{ else }}The 95th percentile is not known.{{ end }}"
    )


def _growing(limits: Thresholds) -> str:
    """Has a series if the queue has grown by more than chance would make it at a load of 1.

    Of n jobs, chance leaves about √(2n) over, so 3√n is two standard deviations.
    """
    window, seconds = f'{{@, window="{limits.window}"}}', limits.growth_over_seconds
    jobs = (
        f"delta(mg1_jobs_waiting{{@}}[{seconds}s]) or delta(mg1_workload_seconds{{@}}[{seconds}s])"
        f" / on () (mg1_load_ratio{window} / mg1_arrivals_per_second{window})"
    )
    return f"({jobs}) > on () 3 * sqrt({seconds} * mg1_arrivals_per_second{window})"


def _keeps_up(limits: Thresholds) -> str:
    """Any load is an average, which lags jobs that go on getting slower. So a queue that grows overrules it.

    The window's load lags most, and is not used: this one is at the mean since the onset.
    """
    low, high = 1 - limits.load_margin, 1 + limits.load_margin
    return (
        _lookup(_growing(limits))
        + "The queue cannot keep up: it is growing.{{ else }}"
        + _lookup("mg1_drift_load_ratio{@}")
        + "{{ $load := first . | value }}The queue "
        + f"{{{{ if gt $load {high:.3f} }}}}cannot keep up"
        + f"{{{{ else if gt $load {low:.3f} }}}}is at the limit of keeping up"
        + "{{ else }}can keep up{{ end }}: "
        + 'its load since the change is about {{ printf "%.2f" $load }}.'
        + "{{ else }}Its load is not known, or its workers have no limit.{{ end }}{{ end }}"
    )


def _traffic() -> str:
    return (
        _lookup("mg1_drift_traffic_ratio{@}")
        + " Traffic is at {{ first . | value | humanizePercentage }} of the reference's.{{ end }}"
    )


def _waiting() -> str:
    return (
        _lookup("mg1_jobs_waiting{@}")
        + ' Jobs waiting: {{ first . | value | printf "%.0f" }}.{{ end }}'
        + _lookup("mg1_workload_seconds{@}")
        + " Unfinished work: {{ first . | value | humanizeDuration }}.{{ end }}"
    )
