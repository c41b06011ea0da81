"""Runs the notebooks again in place, and redraws the README's figure."""

from pathlib import Path

import matplotlib.pyplot as plt
import nbformat

import market_sim as ms
from market_sim.analysis.notebooks import execute

HERE = Path(__file__).parent

for path in sorted(HERE.glob("*.ipynb")):
    notebook = nbformat.read(path, as_version=4)
    execute(notebook, HERE)
    nbformat.write(notebook, path)

market = ms.load_market(HERE.parent / "scenarios/markets/budget-check.yaml")
figure, axes = plt.subplots(1, 2, figsize=(8, 2.8), sharex=True, sharey=True, layout="constrained")
titles = {"imc-sm": "As published, lying pays", "clock-sm": "Under the clock, truth is best"}
for ax, (mechanism, title) in zip(axes, titles.items(), strict=True):
    ms.figures.utility_curve(ms.utility_curve(market, mechanism, "P3"), ax=ax)
    ax.set_title(title, loc="left", fontweight="bold")
    ax.set_xlabel(f"a provider's ask under {mechanism}")
figure.savefig(HERE.parent / "docs/lying.png", dpi=130)
