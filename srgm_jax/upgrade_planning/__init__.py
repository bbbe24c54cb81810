"""When to upgrade an open-source project, by a stochastic differential equation of its faults."""
