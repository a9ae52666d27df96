"""What all plots share: panels, series styles, axis scales and rendering."""

import io
import math
import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from contextvars import ContextVar
from importlib import import_module
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from simstudy.core.errors import StudyError

if TYPE_CHECKING:
    from matplotlib.axes import Axes as Axes
    from matplotlib.figure import Figure as Figure
else:  # matplotlib is slow to import, and is not needed to check a plot's options
    Axes, Figure = type("Axes", (), {}), type("Figure", (), {})

MATPLOTLIB = [f"matplotlib.{m}" for m in ("figure", "backends.backend_agg", "backends.backend_pdf")]


class Page(NamedTuple):
    """What the author asks of any figure. Its `width` is in inches."""

    width: float | None = None
    escape: bool = True


page = ContextVar("page", default=Page())  # noqa: B039 (it is immutable)
_STYLED = re.compile("[\U0001d400-\U0001d7ff]")  # mathematical letters, which the font lacks
_QUICK_PNG = {"compress_level": 2}  # twice as quick as the default, and little larger
_NARROWEST_PANEL = 1.5
MAX_PANELS = 12
COMPARABLE = 5  # the ratio of widths up to which panels share a scale
# The Okabe-Ito colours that show on white. Markers and dashes repeat the distinction for print.
_COLOURS = ("#000000", "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
_MARKERS = "os^DvPX<>*h"
_DASHES = ("-", "--", "-.", ":")
BLUE, VERMILION, GREY = _COLOURS[1], _COLOURS[2], "#888888"


def literal(text: object) -> str:
    """Text that matplotlib will not read as mathematics, unless the author wants it to."""
    plain = _STYLED.sub(lambda letter: unicodedata.normalize("NFKC", letter[0]), str(text))
    return plain.replace("$", r"\$") if page.get().escape else plain


def style(index: int, **changes: object) -> dict[str, Any]:
    return {
        "color": _COLOURS[index % len(_COLOURS)],
        "marker": _MARKERS[index % len(_MARKERS)],
        "linestyle": _DASHES[index % len(_DASHES)],
        "markersize": 4,
        "linewidth": 1.2,
        **changes,
    }


def panels(
    titles: Sequence[str], caption: str, height: float = 2.6, across: int = 0, **sharing: Any
) -> tuple[Figure, list[Axes]]:
    """A figure with a panel for each title, up to `MAX_PANELS`. Its label is the caption."""
    from simstudy.report.picture import Picture

    shown = list(titles[:MAX_PANELS]) or [""]
    columns = min(len(shown), across or (2 if len(shown) == 4 else 3))
    size = (6.0, max(height, 3.6)) if len(shown) == 1 else (8.0, height)
    if width := page.get().width:
        columns = min(columns, max(int(width / _NARROWEST_PANEL), 1))
        shrunk = width / columns / (size[0] / min(len(shown), across or 3))
        size = width, size[1] * min(max(shrunk, 0.7), 1)
    rows = math.ceil(len(shown) / columns)
    size = size if len(shown) == 1 else (size[0], size[1] * rows + 0.6)
    figure = Picture(figsize=size, layout="constrained")
    if len(titles) > len(shown):
        caption += f" These are the first {len(shown)} of {len(titles)} panels."
    figure.set_label(caption)
    axes = list(figure.subplots(rows, columns, squeeze=False, **sharing).flat)
    for spare in axes[len(shown) :]:
        spare.remove()
    for ax, title in zip(axes, shown, strict=False):
        ax.set_title(literal(_wrapped(title, int(12.5 * (width or 8)) // columns)), fontsize=9, y=1)
        ax.spines[["top", "right"]].set_visible(False)
        ax.tick_params(labelsize=8)
        ax.locator_params(nbins=5)
    return figure, axes[: len(shown)]


def _wrapped(title: str, width: int) -> str:
    lines = [""]
    for part in title.split(", "):
        if lines[-1] and len(lines[-1]) + len(part) > width:
            lines.append("")
        lines[-1] += f", {part}" if lines[-1] else part
    return "\n".join(lines)


def label_axes(figure: Figure, x: str, y: str) -> None:
    """Label the outer panels only."""
    specs = {ax: spec for ax in figure.axes if (spec := ax.get_subplotspec())}
    for ax, spec in specs.items():
        if spec.num1 + spec.get_gridspec().ncols >= len(specs):
            ax.set_xlabel(literal(x), fontsize=9)
        if spec.is_first_col():
            ax.set_ylabel(literal(y), fontsize=9)


def legend(figure: Figure, styles: Mapping[int, str], **changes: object) -> None:
    """Of series, each by the number of its `style`."""
    from matplotlib.lines import Line2D

    if len(styles) > 1:
        handles = [Line2D([], [], **style(index, **changes)) for index in styles]
        legend_of(figure, handles, list(styles.values()))


def legend_of(figure: Figure, handles: Sequence[Any], names: Sequence[str]) -> None:
    columns = max(1, min(4, int(figure.get_figwidth() * 14) // (max(map(len, names)) + 8)))
    texts = [literal(name) for name in names]
    figure.legend(
        handles, texts, loc="outside lower center", ncols=columns, frameon=False, fontsize=8.5
    )


def log_scale(ax: Axes, axis: str) -> None:
    from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

    getattr(ax, f"set_{axis}scale")("log")
    getattr(ax, f"{axis}axis").set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    low, high = getattr(ax.dataLim, f"interval{axis}")
    if 0 < low < high < 100 * low:  # which has too few powers of ten
        steps = (1, 2, 5) if high > 4 * low else (1, 1.5, 2, 3, 5, 7)
        getattr(ax, f"{axis}axis").set_major_locator(LogLocator(subs=steps))
    getattr(ax, f"{axis}axis").set_minor_locator(NullLocator())


def choose_scale(figure: Figure, axis: str, is_logged: bool) -> None:
    """In every panel, whichever the plot chose. A heat map's `y` is that of its colours."""
    from matplotlib.colors import LogNorm, Normalize

    images = [image for ax in figure.axes for image in ax.images]
    if images:
        values = np.ma.concatenate([np.ma.array(image.get_array()).ravel() for image in images])
        _refuse_log(is_logged and values.min() <= 0)
        for image in images:
            image.set_norm((LogNorm if is_logged else Normalize)(values.min(), values.max()))
        return
    for ax in figure.axes:
        if ax.lines and ax.axison:
            if is_logged:
                drawn = [
                    getattr(line, f"get_{axis}data")()
                    for line in ax.lines
                    if line.get_marker() != "None"
                ]
                _refuse_log(any((np.asarray(values, float) <= 0).any() for values in drawn))
                log_scale(ax, axis)
            else:
                getattr(ax, f"set_{axis}scale")("linear")
            ax.autoscale(axis="x" if axis == "x" else "y")


def _refuse_log(has_others: bool) -> None:
    if has_others:
        raise StudyError("a logarithmic scale would leave out the values that are not above 0")


def segments(ax: Axes, x: Sequence[ArrayLike], y: Sequence[ArrayLike], **look: Any) -> None:
    """Lines from (x[0], y[0]) to (x[1], y[1]), as one path: many times quicker than `hlines`."""
    x0, x1, y0, y1, gaps = np.broadcast_arrays(*x, *y, np.nan)
    path = np.column_stack([x0, x1, gaps]).ravel(), np.column_stack([y0, y1, gaps]).ravel()
    ax.plot(*path, solid_capstyle="butt", **look)


def remark(ax: Axes, text: str) -> None:
    """Say why a panel is empty."""
    ax.text(0.5, 0.5, text, ha="center", color=GREY, transform=ax.transAxes)


def _signed_log_scale(ax: Axes, axis: str, values: np.ndarray, linear: float) -> None:
    """It is linear up to `linear`. Matplotlib would mark every power of ten, however close."""
    getattr(ax, f"set_{axis}scale")("symlog", linthresh=linear)
    ax.autoscale_view()
    first, ticks = math.ceil(math.log10(linear)), [0.0]
    decades = {sign: np.log10(max((sign * values).max(), linear)) - first + 1 for sign in (-1, 1)}
    step = math.ceil(sum(decades.values()) / 3)
    for sign, count in decades.items():
        ticks += [sign * 10.0 ** (first + k - 1) for k in range(int(count), (step - 1) // 2, -step)]
    getattr(ax, f"set_{axis}ticks")([], minor=True)
    getattr(ax, f"set_{axis}ticks")(ticks, [f"{tick:g}".replace("-", "−") for tick in ticks])


def fit_scale(ax: Axes, axis: str, values: Any) -> None:
    """A log scale if a few huge values would otherwise flatten the rest."""
    finite = np.asarray(values, float)
    finite = finite[np.isfinite(finite)]
    if not len(finite):
        return
    typical = np.median(np.abs(finite))
    if np.abs(finite).max() > 20 * typical > 0:
        if finite.min() > 1e-4 * typical:
            log_scale(ax, axis)
        elif np.abs(finite).max() > 200 * typical:
            _signed_log_scale(ax, axis, finite, 2 * typical)


def share(axes: Sequence[Axes], axis: str) -> None:
    for ax in axes[1:]:
        getattr(ax, f"share{axis}")(axes[0])
    axes[0].autoscale_view()


def fit_scales(axes: Sequence[Axes], axis: str, values: Sequence[Any]) -> None:
    """One scale for panels of the same quantity, unless it would flatten some of them."""
    finite = [own[np.isfinite(own)] for own in (np.asarray(each, float) for each in values)]
    pooled = np.concatenate(finite)
    spans = [np.ptp(getattr(ax.dataLim, f"interval{axis}")) for ax in axes]
    spans = [span for span in spans if 0 < span < np.inf]
    if spans and len(pooled) and np.ptp(pooled) <= COMPARABLE * min(spans):
        share(axes, axis)
        fit_scale(axes[0], axis, pooled)
        return
    for ax, own in zip(axes, finite, strict=True):
        fit_scale(ax, axis, own)
    if any(getattr(ax, f"get_{axis}scale")() == "log" for ax in axes) and pooled.min() > 0:
        for ax in axes:  # a logarithmic scale flattens none
            log_scale(ax, axis)
        share(axes, axis)


def load_matplotlib() -> None:
    """Import all that drawing needs, so that copies of this process need not."""
    for module in MATPLOTLIB:
        import_module(module)


def render(
    figure: Figure, describe: Callable[[bytes], dict[str, str]] | None = None
) -> dict[str, bytes]:
    """The PNG and the PDF, by suffix. `describe` gives the PNG's text fields, from the PDF."""
    from matplotlib import rc_context

    from simstudy.report.fonts import use_small_font

    figure.set_dpi(130)
    for axis in (own for ax in figure.axes for own in (ax.xaxis, ax.yaxis)):
        if not axis.get_label_text():  # or its place is worked out from every tick, four times
            axis.set_label_coords(0, 0)
    if engine := figure.get_layout_engine():
        engine.execute(figure)
        figure.set_layout_engine(None)  # or each file would lay it out again, and draw it twice
    use_small_font(figure)
    png, pdf = io.BytesIO(), io.BytesIO()
    with rc_context({"pdf.fonttype": 42}):  # journals refuse the default Type 3 fonts
        figure.savefig(pdf, format="pdf", dpi=figure.dpi, metadata={"CreationDate": None})
    fields = describe(pdf.getvalue()) if describe else None
    figure.savefig(png, format="png", dpi=figure.dpi, metadata=fields, pil_kwargs=_QUICK_PNG.copy())
    return {"png": png.getvalue(), "pdf": pdf.getvalue()}
