"""Solving one network under one load, by calculation."""
