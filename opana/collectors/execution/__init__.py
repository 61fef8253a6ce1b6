"""Where inputs are read and counted: on threads, or on Dask workers."""
