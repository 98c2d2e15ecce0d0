"""Running in the jobs of a batch system."""
