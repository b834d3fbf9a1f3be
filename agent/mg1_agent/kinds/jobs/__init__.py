"""Service times from counters and gauges of jobs.

`analysis` gives the samples to one of two methods. `imputation` takes counts alone, and `checks` says when
not to trust it (docs/methods/counts.md). `totals` takes a count with a summed time (docs/methods/totals.md).
The other modules hold the parts that need no method, such as the polls and Little's law.
"""
