"""Readers for the output of sar, sadf, mpstat, iostat and vmstat."""
