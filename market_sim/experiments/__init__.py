"""Many replications: plans, paired deviations, executors and the results folder."""
