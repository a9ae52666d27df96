"""The class of our figures. Importing this imports matplotlib, which is slow."""

import io

from matplotlib.figure import Figure


class Picture(Figure):
    """A figure that a notebook shows even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png")
        return buffer.getvalue()
