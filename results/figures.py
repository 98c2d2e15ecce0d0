"""Draw the figures of README.md in this folder from the packed cubes."""

import io
from pathlib import Path

from PIL import Image

from sps_workflow import open_cube, report

HERE = Path(__file__).parent
PAPER = [(40, 100), (400, 100), (4000, 100), (4000, 4000)]  # (n, m) of its Figures 1 to 3


def main() -> None:
    cubes = {path.stem: open_cube(path.with_suffix(".zarr.zip")) for path in HERE.glob("*.toml")}
    figures = {
        "headline": report.plot_methods(cubes["methods"]),
        "methods-power": report.plot_power(cubes["methods"].sel(n=[40])),
        "field": report.plot_power(cubes["field"], adjusted=True),
        "noise-models": report.plot_method_sizes(cubes["noise-models"]),
        "state-space": report.plot_methods(cubes["state-space"]),
        "own-guarantees": report.plot_sweep(cubes["own-guarantees"], "pole"),
        "feedback": report.plot_sweep(cubes["feedback"], "pole"),
        "proved": report.plot_proofs(cubes["proved"]),
        "coverage": report.plot_coverage(cubes["coverage"]),
        "consistency-radius": report.plot_radius(cubes["consistency"]),
        "shape-inflation": report.plot_inflation(cubes["shape"]),
        "shape-regions": report.plot_regions(cubes["shape"], sizes=PAPER),
        "higher-order-inflation": report.plot_inflation(cubes["higher-order"]),
        "higher-order-regions": report.plot_regions(cubes["higher-order"]),
    }
    (HERE / "figures").mkdir(exist_ok=True)
    for name, figure in figures.items():
        figure.savefig(content := io.BytesIO(), format="png", dpi=100)
        # A palette takes a third of the space.
        picture = Image.open(content).convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE)
        picture.save(HERE / "figures" / f"{name}.png", optimize=True)


if __name__ == "__main__":
    main()
