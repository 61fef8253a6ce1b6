"""Readers of request logs, with a file for each format. To add one, copy ingress.py."""
