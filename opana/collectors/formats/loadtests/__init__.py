"""The results of load tests, with their users over time."""
