"""The networks and the optimiser that the learners share."""
