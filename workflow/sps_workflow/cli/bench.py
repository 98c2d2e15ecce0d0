"""The command that times the kernels."""

from sps_workflow.errors import InputError
from sps_workflow.output.terminal import print_table
from sps_workflow.progress import activity


def bench(*, json: bool = False, quick: bool = False, all: bool = False) -> None:
    """Time the kernels beside a NumPy baseline, on one thread.

    Args:
        json: Print JSON.
        quick: Only the smallest sizes, timed once.
        all: Also time m = 4000, and everything on more records. That takes minutes, and not one.
    """
    from sps_workflow.bench import measure
    from sps_workflow.output.strict_json import to_json

    if quick and all:
        raise InputError("give --quick or --all, not both")
    with activity("timing"):
        result = measure(quick=quick, whole=all)
    if json:
        return print(to_json(result))
    print(f"{result['processor']}, multiply-add peak {result['peak_gflops']:.0f} Gflop/s")
    header = ["task", "orders", "n", "m", "ms", "ratio", "calls", "peak"]
    rows = []
    for row in result["rows"]:
        task, _, in_calls = row["task"].partition(", against")
        ratio = f"{row['ratio']:,.{2 if row['ratio'] < 10 else 0}f}x"
        rows.append(
            [
                task,
                *(str(row[key]) for key in ("orders", "n", "m")),
                f"{row['seconds'] * 1e3:,.2f}",
                *(("", f"{row['calls']:,.0f}") if in_calls else (ratio, "")),
                "" if row["peak_share"] is None else f"{row['peak_share']:.0%}",
            ]
        )
    print_table(header, rows, left=2, keys=4)
    return print(
        "A ratio is NumPy's time over the product's. A call is NumPy's rank of one point, at\n"
        "the same n and m: for ARX at orders (1,1), and otherwise of the row's own model."
    )
