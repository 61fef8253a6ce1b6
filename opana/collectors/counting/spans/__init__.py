"""Turning trace spans into requests and their visits to services."""
