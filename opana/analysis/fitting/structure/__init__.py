"""A station's structure, from how requests overlap: queueing, order of service, slots and speedup."""
