"""The work on a block, which is the same for every way of running."""
