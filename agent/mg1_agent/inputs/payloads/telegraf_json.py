"""Telegraf's JSON: `{"name", "tags", "fields", "timestamp"}`, alone or in a batch under `metrics`."""

from typing import Any, TypeGuard

from mg1_agent.inputs.payloads.message import Message
from mg1_agent.inputs.payloads.telegraf import Metric, take_metrics


def read(records: list[object], message: Message) -> bool:
    items = [item for record in records for item in _unbatched(record)]
    if not message.has_room(len(items)):
        return True
    metrics = [
        Metric(item["name"], item.get("tags") or {}, item["fields"], item.get("timestamp"))
        for item in items
        if is_metric(item)
    ]
    if not metrics:
        return False
    if len(metrics) < len(items):
        message.drop("unreadable", len(items) - len(metrics))
    take_metrics(metrics, message)
    return True


def _unbatched(record: object) -> list[object]:
    batch = record.get("metrics") if isinstance(record, dict) else None
    return batch if isinstance(batch, list) else [record]


def is_metric(item: object) -> TypeGuard[dict[str, Any]]:
    return (
        isinstance(item, dict)
        and isinstance(item.get("name"), str)
        and isinstance(item.get("fields"), dict)
        and isinstance(item.get("tags"), dict | None)
    )
