"""Spans, to requests and their visits to services."""
