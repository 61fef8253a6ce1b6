"""Parsers of timestamps, numbers, units and names, which every format shares."""
