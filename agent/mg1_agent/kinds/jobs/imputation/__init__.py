"""Service times from gauges of jobs, by imputing the histories that the polls allow."""
