"""A small copy of matplotlib's default font, which is far quicker to embed in a PDF.

For each PDF, matplotlib reads the whole font to pick out the glyphs in use. With DejaVu Sans and
its 6,000 glyphs, that takes as long as the rest of a small figure.
"""

import io
from contextlib import suppress
from pathlib import Path
from string import printable

import matplotlib
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont
from matplotlib.text import Text

from simstudy.core.errors import StudyError
from simstudy.store.files import write_atomically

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
