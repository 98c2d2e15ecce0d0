"""Ways to compute a campaign's blocks. Every one of them ends in `work.block.compute_block`.

`running` computes a cube while it waits, on the Dask cluster that `clusters` gives it.
`submission` leaves the work to a job array. Both ask `planning` what is left to do.
"""
