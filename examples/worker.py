"""A worker that knows its own backlog, and publishes it.

    python examples/worker.py [HOST [PORT]]      # the broker; configure drain_rate: 1000000

It uploads files at a limited rate. Copy `publish_backlog`, and count as `Uploader` does: add a job's
whole size when it arrives, and take it off bit by bit as the work is done, not when the job ends.
"""

import json
import queue
import random
import sys
import threading
import time

from paho.mqtt.client import CallbackAPIVersion, Client

BYTES_PER_SECOND = 1_000_000
CHUNK = 1_000


class Uploader:
    def __init__(self):
        self.files = queue.Queue()
        self.submitted = 0  # each of the two counts has one writer, so neither needs a lock
        self.sent = 0

    def submit(self, size):
        self.submitted += size
        self.files.put((time.monotonic(), size))

    def backlog(self):
        return self.submitted - self.sent

    def work(self):
        due = 0.0
        while True:
            arrived, size = self.files.get()
            due = max(due, arrived)
            for offset in range(0, size, CHUNK):
                chunk = min(CHUNK, size - offset)
                due += chunk / BYTES_PER_SECOND
                time.sleep(max(0.0, due - time.monotonic()))  # a real worker would send the chunk here
                self.sent += chunk


def publish_backlog(read, client, topic, interval):
    """Reads on a steady beat, stamps each reading with its true time, and sends a batch a second."""
    times, workloads = [], []
    while True:
        time.sleep(interval - time.time() % interval)
        times.append(time.time())
        workloads.append(read())
        if times[-1] - times[0] >= 1:
            client.publish(topic, json.dumps({"t": times, "w": workloads}), qos=1)
            times, workloads = [], []


def main(host="localhost", port="1883"):
    client = Client(CallbackAPIVersion.VERSION2)
    client.max_queued_messages_set(3600)  # an hour of batches, while the broker is away
    client.connect_async(host, int(port))
    client.loop_start()

    uploader = Uploader()
    threading.Thread(target=uploader.work, daemon=True).start()
    sampling = (uploader.backlog, client, "mg1/uploads/workload", 0.05)
    threading.Thread(target=publish_backlog, args=sampling, daemon=True).start()

    users = random.Random(0)  # made-up traffic: 7 files a second, which take 50 to 150 ms each
    while True:
        time.sleep(users.expovariate(7))
        uploader.submit(users.randint(50_000, 150_000))


if __name__ == "__main__":
    main(*sys.argv[1:])
