"""The class of our figures. Importing this imports matplotlib, which is slow."""

import io

import numpy as np
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FixedFormatter, FixedLocator


def _fix_ticks(axis: Axis) -> None:
    if isinstance(axis.get_major_locator(), FixedLocator):
        return
    low, high = sorted(axis.get_view_interval())
    places, formatter = np.asarray(axis.get_majorticklocs()), axis.get_major_formatter()
    shown = np.abs(places - places.clip(low, high)) <= 1e-10 * (high - low)
    fixed = FixedFormatter(np.array(formatter.format_ticks(list(places)))[shown].tolist())
    fixed.set_offset_string(formatter.get_offset())
    axis.set_major_locator(FixedLocator(places[shown].tolist()))
    axis.set_major_formatter(fixed)


class Picture(Figure):
    """A figure that a notebook shows even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png")
        return buffer.getvalue()

    def settle(self) -> None:
        """Fix its ticks, which matplotlib would work out anew a dozen times for each file."""
        for ax in self.axes:
            ax.spines[:].set_in_layout(False)
            for axis in (ax.xaxis, ax.yaxis):
                _fix_ticks(axis)
                if not axis.get_label_text():  # to place a label, all the ticks are measured
                    axis.set_label_coords(0.5, 0.5)
