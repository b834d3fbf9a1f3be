from datetime import timedelta

import job
from redis import Redis
from rq import Queue, Retry

link = Redis.from_url(job.URL)
for order in job.orders():
    queue = Queue(order["queue"], connection=link)
    if order["delay"]:
        queue.enqueue_in(timedelta(seconds=order["delay"]), job.run, order, retry=Retry(1))
    else:
        queue.enqueue(job.run, order, retry=Retry(1))
