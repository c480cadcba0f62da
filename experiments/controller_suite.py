"""Four controllers on the built-in suite, as a table and a plot: python controller_suite.py DIR."""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import mpcrail

MARKERS = {"feed-forward": "s", "pid": "^", "mpc": "o", "eco": "D"}
PANELS = {  # a column, its label, and where its scale turns from linear to logarithmic
    "energy_over_optimum_percent": ("energy over the optimum (%)", 10.0),
    "delay_s": ("late at the end (s)", 1.0),
    "stop_error_m": ("worst stop error (m)", 0.1),
    "atp_interventions": ("ATP trips", 10.0),
}


def main(folder: Path) -> None:
    suite = [name for name in mpcrail.examples() if name.startswith("suite-")]
    compared = mpcrail.compare(suite, list(MARKERS), workers=1)
    print(compared.markdown())
    figure = Figure(figsize=(10, 4.2), layout="constrained")
    panels = figure.subplots(1, len(PANELS), sharey=True, width_ratios=(3, 2, 2, 1))
    rows = np.arange(len(suite))
    for axes, (column, (label, linear)) in zip(panels, PANELS.items(), strict=True):
        for place, (controller, marker) in enumerate(MARKERS.items()):
            runs = compared.table[compared.table.controller == controller]
            y, missed = rows + 0.18 * (place - 1.5), (runs.outcome != "arrived").to_numpy()
            axes.plot(runs[column], y, marker, markersize=5, label=controller)
            if column == "stop_error_m":
                for x, row in zip(runs[column][missed], y[missed], strict=True):
                    axes.text(0.8 * x, row, "misses a stop", ha="right", va="center", fontsize=7)
        for row in rows[::2]:
            axes.axhspan(row - 0.5, row + 0.5, color="0.94", zorder=0)
        axes.set_xscale("symlog", linthresh=linear)
        axes.xaxis.set_major_formatter("{x:g}")
        axes.set_xlabel(label)
    panels[-1].set_xscale("linear")
    panels[-1].locator_params("x", integer=True)
    panels[0].set_yticks(rows, [name.removeprefix("suite-") for name in suite])
    panels[0].set_ylim(len(suite) - 0.5, -0.5)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    figure.savefig(folder / "controller-suite.png", dpi=110)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
