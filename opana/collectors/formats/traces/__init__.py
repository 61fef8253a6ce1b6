"""Readers of trace formats, a file for each. They yield spans, which `counting.spans` turns into visits."""
