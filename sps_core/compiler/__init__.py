"""How kernels are written and compiled, and their random numbers. Nothing here knows of SPS."""
