"""Service times from a count of jobs and their summed time. docs/methods/totals.md explains the method.

    samples → polls → table → windows → groups → fit (with likelihood) → estimate

`analysis` drives that line. `checks` says when not to trust the result, `ended` feeds the histogram, and
`detector` with `evidence` watches for drift.
"""
