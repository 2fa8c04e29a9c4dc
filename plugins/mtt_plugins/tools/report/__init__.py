"""Results to look at: a run's report, a sweep's comparison and videos, all drawn from the files of run folders."""
