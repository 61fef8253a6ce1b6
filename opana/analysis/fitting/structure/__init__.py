"""What overlapping requests show: queueing, order of service, slots and speedup."""
