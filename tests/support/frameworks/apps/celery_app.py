import job
from celery import Celery

app = Celery(broker=job.URL)
if job.PREFIX:
    app.conf.broker_transport_options = {"global_keyprefix": job.PREFIX + ":"}


@app.task(name="run", autoretry_for=[RuntimeError], max_retries=1, default_retry_delay=1)
def run(order):
    job.run(order)


if __name__ == "__main__":
    for order in job.orders():
        run.apply_async([order], queue=order["queue"], countdown=order["delay"] or None)
