"""Reading Prometheus metrics. `server.py` is the way in for a live server, and `saved.py` for saved replies."""
