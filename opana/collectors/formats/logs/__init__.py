"""Request logs: a small file for each format, over one engine."""
