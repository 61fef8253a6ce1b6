"""Traces: a small reader for each format, and the logic that turns their spans into visits."""
