"""Service times from counts of jobs. docs/methods/counts.md explains the method.

    samples → stretches → polls → counts → imputation (sampler) → summary → spans → shape → estimate

`analysis` drives that line. `scale` and `learner` keep the distribution that imputation assumes up to date,
`little` gives the figures that need no shape, and `checks` says when not to trust them.
"""
