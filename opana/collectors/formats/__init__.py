"""The readers of each input format."""
