"""The class of our figures. Importing this imports matplotlib, which is slow."""

import io
from typing import Any

from matplotlib import rc_context
from matplotlib.figure import Figure


class Picture(Figure):
    """A figure that a notebook shows even if pyplot was never imported."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with rc_context({"pdf.fonttype": 42, "ps.fonttype": 42}):  # journals refuse Type 3 fonts
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png")
        return buffer.getvalue()
