"""The daemon: it takes many queues' samples, refreshes their estimates in turn, and serves them.

    broker → intake.receiver ┐
    server → intake.probing  ┴→ intake.admission → queues.inbox → scheduling → fitting → view → http
                                                        └→ persistence → state file → acknowledgement

The event loop takes messages, polls and answers requests. It owns every `Queue`, and waits for no fit and
no disk. A queue's monitor belongs to one fitting thread, which either runs it or passes its calls to a
worker process; the loop reaches it only through `Scheduler.ask`, whose calls run in order. What comes back
is a `View`, which never changes, so a scrape needs no lock. One more thread writes the state.

`daemon` puts the parts together, and `process` adds signals.
"""
