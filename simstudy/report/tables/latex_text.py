"""Users' text in LaTeX that pdflatex compiles with no package, and its width on the page."""

import re
import unicodedata
from functools import lru_cache
from itertools import groupby

from simstudy.report.tables.grid import printable


def _commands(pairs: str) -> dict[str, str]:
    return {pair[0]: f"\\{pair[1:]}" for pair in pairs.split()}


_TEXT = {character: f"\\{character}" for character in "&%$#_{}"}
_TEXT |= {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_TEXT |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}
_TEXT |= {'"': r"\texttt{\char34}", "`": r"\textasciigrave{}", "[": "{[}", "]": "{]}", "*": "{*}"}

_MATH = _commands(
    "αalpha βbeta γgamma δdelta εvarepsilon ϵepsilon ζzeta ηeta θtheta ϑvartheta ιiota κkappa "
    "λlambda μmu µmu νnu ξxi πpi ϖvarpi ρrho ϱvarrho σsigma ςvarsigma τtau υupsilon φvarphi ϕphi "
    "χchi ψpsi ωomega ΓGamma ΔDelta ∆Delta ΘTheta ΛLambda ΞXi ΠPi ΣSigma ΥUpsilon ΦPhi ΨPsi "
    "ΩOmega ×times ±pm ∓mp ÷div ·cdot ⋅cdot ∘circ ∗ast ⋆star ⊗otimes ⊕oplus √surd ∞infty "
    "∂partial ∇nabla ∑sum ∏prod ∫int ≤leq ⩽leq ≥geq ⩾geq ≠neq ≈approx ≃simeq ≅cong ≡equiv ∼sim "
    "∝propto ≪ll ≫gg ≺prec ≻succ ∈in ∉notin ⊂subset ⊆subseteq ⊃supset ⊇supseteq ∩cap ∪cup "
    "∅emptyset ∧wedge ∨vee ¬neg ∀forall ∃exists ⊥perp ⊤top ∣mid ∥parallel ‖Vert ⟨langle ⟩rangle "
    "⌊lfloor ⌋rfloor ⌈lceil ⌉rceil →rightarrow ←leftarrow ↔leftrightarrow ⇒Rightarrow "
    "⇔Leftrightarrow ↦mapsto ↑uparrow ↓downarrow ⋯cdots ℓell †dagger ‡ddagger"
)
# Greek letters that TeX leaves to their Latin twins.
_MATH |= {g: rf"\mathrm{{{t}}}" for g, t in zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True)}
_MATH |= {"−": "-", "′": "{}'", "″": "{}''"}

_ACCENTS = _commands(
    "\u0300grave \u0301acute \u0302hat \u0303tilde \u0304bar \u0305bar \u0306breve \u0307dot "
    "\u0308ddot \u030amathring \u030ccheck \u20d7vec"
)
_SCRIPTS = {"<sub>": "_", "<super>": "^"}
# The default font encoding lacks these; T1 has them, and is always there to switch to.
_T1_ONLY = "ĄąĘęĮįŲųǪǫÐðĐđÞþŊŋ«»‹›„‚"
_MINUS = re.compile(r"(?<![^\s(\[=,;])-(?=\.?\d)")
_RARE = re.compile("[^\x00-\xff]")


def _script(character: str) -> str:
    """`_` for a subscript, `^` for a superscript, and nothing otherwise."""
    if character in "ªº™":
        return ""
    return _SCRIPTS.get(unicodedata.decomposition(character).partition(" ")[0], "")


def _symbol(character: str) -> str:
    """A character in mathematics. Subscripts, bold letters and the like give their plain forms."""
    if character in _MATH:
        return _MATH[character]
    plain = unicodedata.normalize("NFKC", character)
    if plain in _MATH:
        return _MATH[plain]
    return plain if plain.isascii() and plain not in _TEXT else rf"\mbox{{{_letter(plain)}}}"


def _letter(character: str) -> str:
    if character in _T1_ONLY:
        return rf"{{\fontencoding{{T1}}\selectfont {character}}}"
    return _TEXT.get(character, character)


def _clusters(text: str) -> list[str]:
    """Each character with the accents that follow it."""
    clusters: list[str] = []
    for character in unicodedata.normalize("NFD", text):
        if clusters and unicodedata.combining(character):
            clusters[-1] += character
        else:
            clusters.append(character)
    return clusters


def _cluster(cluster: str) -> str:
    base, accents = cluster[0], cluster[1:]
    whole = unicodedata.normalize("NFC", cluster)
    if whole in _MATH:
        return f"${_MATH[whole]}$"
    styled = unicodedata.decomposition(base).startswith("<font>")
    # LaTeX sets the accented letters of the European languages by itself.
    ordinary = len(whole) == 1 and (whole < "\u0180" or whole in "ȘșȚț" or not accents)
    known = (base in _MATH or base.isascii() or styled) and set(accents) <= _ACCENTS.keys()
    if (ordinary and not styled) or not known:
        return "".join(map(_letter, whole))
    symbol = _symbol(base)
    for accent in accents:
        symbol = f"{_ACCENTS[accent]}{{{symbol}}}"
    return f"${symbol}$"


@lru_cache(maxsize=1024)
def escaped(text: str) -> str:
    pieces: list[str] = []
    clusters = _clusters(_MINUS.sub("−", printable(text)))
    for script, run in groupby(clusters, lambda cluster: _script(cluster[0])):
        if not script:
            pieces += map(_cluster, run)
            continue
        # A script joins the symbol before it, so that both kinds can stand on one.
        base = "{}"
        if pieces and pieces[-1].startswith("$") and f"{script}{{" not in pieces[-1]:
            base = pieces.pop()[1:-1]
        pieces.append(f"${base}{script}{{{' '.join(_symbol(cluster[0]) for cluster in run)}}}$")
    return re.sub("-(?=-)", "-{}", "".join(pieces))


_GROUP = r"\{(?:[^{}]|\{(?:[^{}]|\{[^{}]*\})*\})*\}"
_WRITTEN = re.compile(
    rf"(\$(?:\\.|[^$\\])+\$|\\\(.*?\\\)|\\[A-Za-z]+\*?(?:\[[^\]]*\])?(?:{_GROUP})*|\\.|{_GROUP}|~|-{{2,3}})"
)


def with_commands(text: str) -> str:
    """Mathematics, commands and groups stay as they are. Our own words may stand between them."""
    pieces = _WRITTEN.split(printable(text))
    return "".join(piece if at % 2 else escaped(piece) for at, piece in enumerate(pieces))


def as_typeset(text: str) -> str:
    """Something about as wide as text with commands will be."""
    if not re.search(r"[\\$]", text):
        return text
    return re.sub(
        r"[${}^_]|\\[A-Za-z]+(?=\s*[{\\])", "", re.sub(r"\\[A-Za-z]+(?![A-Za-z{\\])", "o", text)
    )


def stand_ins(source: str) -> list[str]:
    """Lines that let pdflatex show the code of a letter that it lacks, where it would stop."""
    if source.isascii() or not (letters := sorted(set(_RARE.findall(source)))):
        return []
    return [
        "% Where pdflatex lacks one of these letters it prints its code; XeLaTeX can set them.",
        *(
            rf"\expandafter\providecommand\csname u8:\detokenize{{{letter}}}\endcsname"
            f"{{{{[}}U+{ord(letter):04X}]}}"
            for letter in letters
        ),
    ]


# In Computer Modern, as multiples of the width of a digit.
_WIDTHS = dict.fromkeys(".,:;'!il[]", 0.56) | dict.fromkeys(" fj", 0.67)
_WIDTHS |= dict.fromkeys("()rstI", 0.79) | dict.fromkeys("cez", 0.89)
_WIDTHS |= dict.fromkeys("0123456789ago/_*", 1.0) | dict.fromkeys("-−+=<>×±≤≥&w", 1.56)
_WIDTHS |= dict.fromkeys("%m#", 1.67) | dict.fromkeys("MW", 2.0)


@lru_cache(maxsize=1024)
def width(text: str) -> float:
    """Roughly, and erring on the wide side, in digits."""
    total = 0.0
    for character in text:
        if character in _WIDTHS:
            total += _WIDTHS[character]
        elif unicodedata.east_asian_width(character) in "WF":
            total += 2
        elif not unicodedata.combining(character):
            total += 1.5 if character.isupper() else 1.12
    return total
