"""One queue's counters and gauges of jobs, behind the protocol that a monitor asks for."""

from mg1_agent.kinds.jobs.imputation.analysis import CountsAnalysis

JobsAnalysis = CountsAnalysis
