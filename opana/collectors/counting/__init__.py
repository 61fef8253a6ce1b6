"""Turning requests, spans and metric series into Counters."""
