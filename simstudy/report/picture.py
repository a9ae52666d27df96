"""The class of our figures. Importing this imports matplotlib, which is slow."""

import io
from contextlib import suppress
from pathlib import Path
from string import printable

import matplotlib
import numpy as np
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont
from matplotlib.text import Text
from matplotlib.ticker import FixedFormatter, FixedLocator

from simstudy.core.errors import StudyError
from simstudy.store.files import write_atomically

# For each PDF, matplotlib reads the whole font to pick out the glyphs in use. With DejaVu Sans and
# its 6,000 glyphs, that takes as long as the rest of a small figure.

_DEFAULT_FONT = Path(matplotlib.get_data_path(), "fonts", "ttf", "DejaVuSans.ttf")
# The whole alphabet, because FreeType fits a letter to the pixels by the heights of the others.
_GREEK = "".join(chr(code) for code in range(0x391, 0x3CA) if chr(code).isalpha())
# Without $, which may begin mathematics.
_USUAL = frozenset(printable + "−×√…" + _GREEK) - {"$"}


def _small_font() -> Path:
    """It is made once, and kept beside matplotlib's own list of fonts."""
    name = f"simstudy-{matplotlib.__version__}-{len(_USUAL)}.ttf"
    path = Path(matplotlib.get_cachedir(), name)
    if not path.is_file():
        from fontTools import subset

        options = subset.Options(legacy_kern=True, glyph_names=True, notdef_outline=True)
        options.drop_tables += ["FFTM", "GDEF", "GPOS", "GSUB", "MATH"]
        subsetter, buffer = subset.Subsetter(options), io.BytesIO()
        subsetter.populate(text="".join(_USUAL))
        with subset.load_font(_DEFAULT_FONT, options) as font:
            subsetter.subset(font)
            font.save(buffer)
        write_atomically(path, buffer.getvalue())
    return path


def use_small_font(figure: Figure) -> None:
    """For each text that would look the same in it."""
    with suppress(StudyError):  # the cache cannot be written, so the whole font must do
        small = _small_font()
        for text in figure.findobj(Text):
            words, font = text.get_text(), text.get_fontproperties()
            if words and _USUAL.issuperset(words) and Path(findfont(font)) == _DEFAULT_FONT:
                text.set_fontproperties(FontProperties(fname=small, size=font.get_size_in_points()))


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
