"""With an argument, so many consumers of a stream. Without, the producer."""

import json
import os
import sys
import threading

import job
from redis import Redis

link, stream = Redis.from_url(job.URL, protocol=2, socket_timeout=None), os.environ["QUEUES"]


def consume(name):
    while True:
        [(_, entries)] = link.xreadgroup("pool", name, {stream: ">"}, count=10, block=0)
        for key, entry in entries:
            job.run(json.loads(entry[b"order"]) | {"fails": False})
            link.xack(stream, "pool", key)


if sys.argv[1:]:
    for number in range(int(sys.argv[1])):
        threading.Thread(target=consume, args=[f"worker{number}"]).start()
else:
    link.xgroup_create(stream, "pool", mkstream=True)
    for order in job.orders():
        link.xadd(stream, {"order": json.dumps(order)}, maxlen=1000)
