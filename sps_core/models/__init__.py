"""Records with their models. A model knows its errors, its gradients and its estimate.

`model` is the base. From its members alone, `indicator` and `copies` rank any model's record among
its copies, in plain NumPy. Each family has a folder with kernels that give the same answers sooner,
and with the oracle that they are tested against. `families` lists them.
"""
