"""sar, sadf, mpstat, iostat and vmstat."""
