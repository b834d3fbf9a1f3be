"""The drift alarm, for any kind of sample.

A kind learns a reference, and then turns each *step* of its samples into log-likelihood ratios of a few
named changes against it. The rest is here:

    detector     the life cycle that every kind's detector inherits: learning, pause, accept and failure
    cusum        the ratios add up, and pass a threshold that keeps false alarms as rare as was asked
    alarm        firing and resolving, as events and as a report
    description  figures from before and after, as a sentence and as slower, faster or another shape
    batches      totals of jobs and of their time, which show a change while there is no reference yet
    traffic      what the arrival rate did, and whether that explains the change
"""
