import os

import dramatiq
import job
from dramatiq.brokers.redis import RedisBroker

dramatiq.set_broker(RedisBroker(url=job.URL, namespace=job.PREFIX or "dramatiq"))
actors = {
    queue: dramatiq.actor(job.run, actor_name=queue, queue_name=queue, max_retries=1, min_backoff=500)
    for queue in os.environ["QUEUES"].split(",")
}

if __name__ == "__main__":
    for order in job.orders():
        actors[order["queue"]].send_with_options(args=(order,), delay=int(1000 * order["delay"]) or None)
