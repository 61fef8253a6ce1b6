"""Conversion of metric series, as sar or a dashboard gives them, to Counters."""
