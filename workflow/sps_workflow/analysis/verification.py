"""A verdict on each of the user's claims, and on each of the paper's three theorems."""

from sps_workflow.analysis.claims.judging import verdicts
from sps_workflow.analysis.points import Where, held_cubes, points_of, select
from sps_workflow.analysis.tally import Verdicts
from sps_workflow.cube.tree import AnyCube, Claims, with_claims


def verify(
    cube: AnyCube,
    alpha: float = 0.001,
    tolerance: float | None = None,
    *,
    where: Where = None,
    claims: Claims = None,
) -> Verdicts:
    """Give a verdict on each claim of your own, and on each of the paper's three theorems.

    Theorem 1 gets one for each scenario, Theorem 2 for each noise and m, and Theorem 3 for each
    noise. Each method on trial also gets one on its own claim in each scenario. A swept cube has
    these at each point.

    Parameters
    ----------
    cube : xarray.DataTree, str or path-like
        A cube from `open_cube`, or its path or URL.
    alpha : float, default 0.001
        A correct method is called contradicted anywhere in the cube with this probability at most.
    tolerance : float, optional
        Support for Theorem 1 needs the coverage interval within this distance of 1 - q/m. By
        default it is a fifth of the risk q/m, and at most 0.01.
    where : mapping, optional
        One value or several by a sweep's name. It chooses among the points, and changes no verdict.
    claims : path or mapping, optional
        A file with `[claim.LABEL]` tables, or those tables by label. They take the place of the
        campaign's own claims, and the cube is not changed.

    Returns
    -------
    Verdicts
        A list of `Verdict`, which prints as its tally. Those on your own claims come first, and
        then those on each theorem.

    Raises
    ------
    InputError
        If `alpha` or `tolerance` is not between 0 and 1, or `where` or a claim names what the cube
        lacks.

    Examples
    --------
    >>> from sps_workflow import verify
    >>> verify("results/proved.zarr.zip", tolerance=0.02)
    Theorem 1, exact coverage:     12 supported
    Theorem 2, strong consistency: 3 supported
    Theorem 3, asymptotic shape:   1 supported
    All three theorems are supported, and nothing is contradicted.
    """
    cubes = held_cubes(tree := with_claims(cube, claims))
    chosen = set(points_of(select(tree, where)))
    return Verdicts(verdicts(cubes, alpha, tolerance, lambda claim: claim.cube.point in chosen))
