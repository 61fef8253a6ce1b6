"""Requests and their visits to resources, counted into windows."""
