"""Demands from the busy time of processors, processes and disks."""
