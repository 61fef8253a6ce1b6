"""Readers of sampled metrics, and of counters that people type or tabulate."""
