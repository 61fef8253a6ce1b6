"""What text means: time stamps, numbers, units and names."""
