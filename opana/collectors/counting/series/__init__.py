"""Metric series, to Counters."""
