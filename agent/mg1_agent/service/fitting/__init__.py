"""A queue's monitor, in this process or in a worker, and the views that a refresh makes of it."""
