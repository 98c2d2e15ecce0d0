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
