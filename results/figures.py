"""Draw the figures of README.md in this folder from the packed cubes."""

from pathlib import Path

from sps_workflow import open_cube, report

HERE = Path(__file__).parent
NAMES = ("coverage", "consistency", "shape", "higher-order", "methods", "feedback", "proved")
PAPER = [(40, 100), (400, 100), (4000, 100), (4000, 4000)]  # (n, m) of its Figures 1 to 3


def main() -> None:
    coverage, consistency, shape, higher, methods, feedback, proved = (
        open_cube(HERE / f"{name}.zarr.zip") for name in NAMES
    )
    figures = {
        "headline": report.plot_methods(methods),
        "methods-power": report.plot_power(methods.sel(n=[40])),
        "feedback": report.plot_sweep(feedback, "pole"),
        "proved": report.plot_proofs(proved),
        "coverage": report.plot_coverage(coverage),
        "consistency-radius": report.plot_radius(consistency),
        "shape-inflation": report.plot_inflation(shape),
        "shape-regions": report.plot_regions(shape, sizes=PAPER),
        "higher-order-inflation": report.plot_inflation(higher),
        "higher-order-regions": report.plot_regions(higher),
    }
    (HERE / "figures").mkdir(exist_ok=True)
    for name, figure in figures.items():
        figure.savefig(HERE / "figures" / f"{name}.png", dpi=100, metadata={"Software": None})


if __name__ == "__main__":
    main()
