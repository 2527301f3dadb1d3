"""The chart of one round's time by approach."""

from pathlib import Path

from matplotlib import rc_context
from matplotlib.figure import Figure

from benchmarks.report import duration
from benchmarks.rounds import POSFEE


def draw(seconds: dict[str, float], positions: int, path: Path) -> None:
    names = sorted(seconds, key=lambda name: -seconds[name])
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "posfee"}):
        figure = Figure(figsize=(8, 2.4), layout="constrained")
        axes = figure.subplots()
        colours = ["#1f6feb" if name == POSFEE else "#9aa4af" for name in names]
        bars = axes.barh(names, [seconds[name] for name in names], color=colours)
        axes.bar_label(bars, [duration(seconds[name]) for name in names], padding=4)
        axes.set_title(f"One durable round over {positions:,} positions", loc="left")
        axes.set_xlabel("seconds")
        axes.margins(x=0.12)
        axes.spines[["top", "right"]].set_visible(False)
        figure.savefig(path, metadata={"Date": None})
