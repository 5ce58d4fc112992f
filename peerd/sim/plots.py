"""Plots, drawn from figures that may have been saved earlier. They need the `plots` extra."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from peerd.errors import UsageError

FORMATS = (".png", ".svg", ".pdf")
_PANELS = (
    ("Share", ("success", "recall")),
    ("Messages per search", ("query_messages", "reply_messages")),
    ("Upkeep, messages per peer and hour", ("upkeep_messages",)),
    ("Median time to the first hit, ms", ("first_hit_ms",)),
)


def check_can_plot(path: Path) -> None:
    """Fail before a long run, and not after it."""
    if find_spec("matplotlib") is None:
        raise UsageError("Plots need matplotlib. Install it with: pip install matplotlib")
    if path.suffix.lower() not in FORMATS:
        raise UsageError(f"{path} names no kind of picture. End it in {', '.join(FORMATS)}.")
    if not path.parent.is_dir():
        raise UsageError(f"There is no folder {path.parent} for the plot. Make it first.")


@contextmanager
def panels(path: Path, columns: int = 1, rows: int = 1) -> Iterator[list[Any]]:
    """Matplotlib axes to draw on, in the project's style. They are saved on leaving."""
    check_can_plot(path)
    from matplotlib.figure import Figure

    figure = Figure(figsize=(5.2 * columns, 3.6 * rows), layout="constrained")
    all_axes = list(figure.subplots(rows, columns, squeeze=False).flat)
    for axes in all_axes:
        axes.spines[["top", "right"]].set_visible(False)
        axes.set_axisbelow(True)
        axes.grid(alpha=0.25)
    yield all_axes
    try:
        figure.savefig(path, dpi=100)
    except OSError as error:
        raise UsageError(f"{path} cannot be written: {error.strerror}. Choose another.") from None


def bars(axes: Any, labels: Sequence[str], series: Mapping[str, Sequence[float]]) -> None:
    """For each label, one horizontal bar of each series, with its value at the end."""
    height = 0.8 / len(series)
    for number, (name, values) in enumerate(series.items()):
        places = [at - 0.4 + (number + 0.5) * height for at in range(len(labels))]
        drawn = axes.barh(places, values, height, label=name)
        texts = [f"{value:,.0f}" if value >= 100 else f"{value:.3g}" for value in values]
        axes.bar_label(drawn, texts, padding=2, fontsize=8)
    axes.set_yticks(range(len(labels)), labels)
    axes.invert_yaxis()
    axes.margins(x=0.15)
    if len(series) > 1:
        place = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.08)}
        axes.legend(**place, ncols=len(series), fontsize=8, frameon=False)


def compare(lines: Sequence[Mapping[str, Any]], path: Path) -> None:
    """Strategies side by side, from `Outcome.figures` or the lines of `peerd sim --json`."""
    labels = [line["strategy"] for line in lines]
    with panels(path, columns=2, rows=2) as all_axes:
        for axes, (title, fields) in zip(all_axes, _PANELS, strict=True):
            series = {key.replace("_", " "): [line[key] or 0 for line in lines] for key in fields}
            bars(axes, labels, series)
            axes.set_title(title, fontsize=10)
