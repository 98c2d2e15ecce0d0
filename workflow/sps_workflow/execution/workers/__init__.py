"""Running on Dask workers: local ones, or those of a cluster."""
