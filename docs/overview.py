"""Draw overview.png, the README's picture: python docs/overview.py"""

from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

import gpupro

K, TAU = 50, 7


def main() -> None:
    network = gpupro.datasets.read("facebook")
    f = gpupro.datasets.load("facebook")
    selections = {
        "greedy": gpupro.greedy(f, K),
        "pro": gpupro.pro(f, K, TAU),
        "select": gpupro.select(f, K, TAU),
    }

    figure = Figure(figsize=(14, 5.9))
    figure.set_layout_engine("constrained", h_pad=0.12, w_pad=0.12)
    figure.suptitle(
        f"Pick {K} of {f.n:,} people on Facebook to reach the rest, then lose the worst {TAU}",
        fontsize=15,
        fontweight="bold",
    )
    *maps, curve = figure.subplots(1, 3, width_ratios=[1, 1, 0.7])
    for ax, name in zip(maps, ["greedy", "select"], strict=True):
        attack = gpupro.optimal_adversary(f, selections[name], TAU)
        gpupro.plots.graph(network, selections[name], attack, ax=ax)
        ax.set_title(f"gpupro.{name} still reaches {attack.value:,.0f}", loc="left", fontsize=13)
    gpupro.plots.removal_curve(f, selections, TAU, ax=curve)
    curve.set(xlabel="picks lost", ylabel="people reached", ylim=(0, None))
    curve.set_title("No selection can pass the bound", loc="left", fontsize=13)
    curve.get_legend().set(bbox_to_anchor=None, loc="lower left")

    path = Path(__file__).with_suffix(".png")
    figure.savefig(path, dpi=120)
    Image.open(path).convert("RGB").quantize(method=Image.Quantize.FASTOCTREE).save(path)


if __name__ == "__main__":
    main()
