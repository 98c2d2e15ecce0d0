"""How kernels are written and compiled. Nothing here knows of SPS."""
