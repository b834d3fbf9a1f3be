"""The drift alarm, for any kind of sample.

A kind learns a reference, and then turns each *step* of its samples into log-likelihood ratios of a few
named changes against it. The rest is here:

    cusum        the ratios add up, and pass a threshold that keeps false alarms as rare as was asked
    alarm        firing, resolving and accepting a new normal, as events and as a report
    description  figures from before and after, as a sentence and as slower, faster or another shape
"""
