"""A client that keeps the batches published to a broker."""

import json
import threading

from paho.mqtt.client import CallbackAPIVersion, Client


class Subscriber:
    """Takes every topic within a `with` block. Its session outlasts a persistent broker's restart."""

    def __init__(self, broker):
        self.batches = []
        self.topics = set()
        self._port = broker.port
        self._subscribed = threading.Event()
        self._client = Client(CallbackAPIVersion.VERSION2, "subscriber", clean_session=False)
        self._client.reconnect_delay_set(0.1, 0.5)
        self._client.on_connect = lambda client, *_: client.subscribe("#", qos=1)
        self._client.on_subscribe = lambda *_: self._subscribed.set()
        self._client.on_message = self._take

    def __enter__(self):
        self._client.connect("127.0.0.1", self._port)
        self._client.loop_start()
        assert self._subscribed.wait(60)
        return self

    def __exit__(self, *_):
        self._client.disconnect()
        self._client.loop_stop()

    def _take(self, _client, _data, message):
        self.topics.add(message.topic)
        self.batches.append(json.loads(message.payload))

    @property
    def samples(self):
        """Each (time, workload) once, in order of arrival."""
        pairs = (pair for batch in list(self.batches) for pair in zip(batch["t"], batch["w"], strict=True))
        return list(dict.fromkeys(pairs))
