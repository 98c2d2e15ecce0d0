"""NumPy's random streams, for many replicates at once."""
