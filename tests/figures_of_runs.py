"""Statistics of a run, as a user would write them."""

import numpy as np


def error(run, index=0):
    return (run.data.estimate - run.theta)[index]


def rank(run):
    return run.sps.rank(run.theta)


def draw(run):
    return run.rng.random()


def moody(run):
    if (k := int(run.sps.rank(run.theta))) == 1:
        raise ZeroDivisionError("first")
    return np.nan if k <= 4 else [1.0, 2.0] if k == 5 else "text" if k == 6 else k > 10


def unseeded(run):
    return np.random.default_rng().random()


def standardised(run, absolute=True, power=0.5):
    """For y = u + noise with unit variances, it has Student's law with n degrees of freedom."""
    value = run.n**power * (run.data.estimate[0] - 1)
    return abs(value) if absolute else value


def signal(run, name):
    return np.sum(getattr(run, name)[-1])


def odd(run, value, share=1.0):
    """This value in such a share of the runs, and else a uniform one."""
    if run.rng.random() >= share:
        return run.rng.random()
    if value == "error":
        raise RuntimeError("no value")
    return float(value)


def dented(run, x):
    """Uniform, except that it is a little larger where x is near 0.3."""
    return run.rng.random() * (1.2 if abs(x - 0.3) < 0.04 else 1.0)
