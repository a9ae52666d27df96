"""Callables that can give different fits have different keys, and equal ones have the same."""

import os
import re
import subprocess
import sys
import types
from pathlib import Path

import numpy as np
import pytest
import scipy.stats
import wrappers

import simstudy
from simstudy.study.copies.hashing import hashed
from simstudy.study.copies.parcels import pack
from simstudy.study.plan import make_plan


def test_however_a_constant_is_wrapped_it_decides_the_key():
    stacks = wrappers.compositions()
    for stack in stacks:
        assert wrappers.wrapped(stack, 7)(None) == 7
        assert wrappers.address(stack, 1) != wrappers.address(stack, 2), stack
    environment = os.environ | {"PYTHONHASHSEED": "1"}
    elsewhere = subprocess.check_output([sys.executable, "-B", wrappers.__file__], env=environment)
    assert elsewhere.decode().split() == [wrappers.address(stack, 1) for stack in stacks]


HEAD = """
import abc, cmath, collections, contextlib, contextvars, ctypes, ctypes.util, dataclasses, datetime
import decimal, enum, fractions, functools, importlib, io, itertools, logging, math, operator, re
import sqlite3, statistics, sys, threading, types, typing, weakref
import numpy as np, pandas as pd, scipy.special, scipy.stats, scipy.interpolate, simstudy
def g(y, c=0): return y + c
def h(y, c=0): return y - c
"""
# Each is run with its first text and then its second in place of "§". It leaves `x`, which the
# estimator calls or reads, or the estimator itself as `fit`.
EDITS = {
    "method of a ufunc": ("x = np.§.reduce", "maximum", "fmax"),
    "another method of it": ("x = np.add.§", "reduce", "accumulate"),
    "special function": ("x = scipy.special.§", "expit", "ndtr"),
    "imported under one name": ("from scipy.special import § as x", "expit", "ndtr"),
    "frompyfunc": ("x = np.frompyfunc(lambda y: y + §, 1, 1)", "1", "2"),
    "vectorize": ("x = np.vectorize(g, otypes=[§])", "float", "int"),
    "namesake in numpy": ("x = np.§polyfit", "", "polynomial.polynomial."),
    "masked namesake": ("x = np.§median", "", "ma."),
    "namesake in scipy": ("x = scipy.stats.§ttest_ind", "", "mstats."),
    "namesake in Python": ("x = §.sqrt", "math", "cmath"),
    "namesake of a builtin": ("x = §pow", "", "math."),
    "method of a distribution": ("x = scipy.stats.t(§).ppf", "3", "4"),
    "method of a family": ("x = scipy.stats.§.ppf", "norm", "cauchy"),
    "spline": ("x = scipy.interpolate.CubicSpline([0, 1, 2], [0, §, 0])", "1", "2"),
    "polynomial": ("x = np.poly1d([1, §])", "1", "2"),
    "itemgetter": ("x = operator.itemgetter(§)", "0", "1"),
    "methodcaller": ("x = operator.methodcaller('std', ddof=§)", "0", "1"),
    "method of a number": ("x = (§).__mul__", "2.0", "3.0"),
    "method of a dict": ("x = {1: §}.get", "1", "2"),
    "pattern": ("x = re.compile('a{§}')", "1", "2"),
    "method of a pattern": ("x = re.compile('a{§}').match", "1", "2"),
    "view of a dict": ("x = {1: §}.values()", "1", "2"),

    "compiled expression": ("x = compile('y + §', '', 'eval')", "1", "2"),
    "name in a compiled expression": ("K = §; x = compile('y + K', '', 'eval')", "1", "2"),
    "C function": ("x = ctypes.CDLL(ctypes.util.find_library('m')).§", "sin", "cos"),
    "text in memory": ("x = io.StringIO('§')", "1", "2"),
    "beside a lock": ("x = [threading.Lock(), §]", "1", "2"),
    "beside a log": ("x = [logging.getLogger('a'), sys.__stderr__, §]", "1", "2"),
    "data frame": ("x = pd.DataFrame({'a': [1, §], 'b': ['u', 'v']})", "1", "2"),
    "long list of texts": ("x = ['a'] * 2000 + ['§']", "a", "b"),
    "its index": ("x = pd.Series([1], index=['§'])", "a", "b"),
    "order of levels": ("x = pd.Categorical(['a'], categories=list('§'))", "ab", "ba"),
    "mask": ("x = np.ma.array([1, 2], mask=[0, §])", "0", "1"),
    "array of functions": ("x = np.array([§])", "g", "h"),
    "default of a defaultdict": ("x = collections.defaultdict(lambda: §)", "1", "2"),
    "length of a deque": ("x = collections.deque(maxlen=§)", "1", "2"),
    "fraction": ("x = fractions.Fraction(1, §)", "2", "3"),
    "signed zero": ("x = §0.0", "", "-"),
    "seed of a generator": ("x = np.random.default_rng(§)", "1", "2"),
    "dict that is also filled": (
        "D = {57: §}\ndef x(n):\n D[n] = D.get(n, 1)\n return D[n]", "1", "9"),
    "cache in a default": ("def x(n, D={57: §}):\n return D.setdefault(n, 1)", "1", "9"),
    "attribute of a helper": ("def x(y): return y + x.c\nx.c = §", "1", "2"),
    "attribute of a cached helper": ("@functools.cache\ndef x(y): return x.c\nx.c = §", "1", "2"),
    "attribute of a decorated helper": (
        "@np.errstate(all='ignore')\ndef x(y): return x.c\nx.c = §", "1", "2"),
    "attribute of a vectorised estimator": (
        "@simstudy.vectorised\ndef fit(s): return fit.c\nfit.c = §", "1", "2"),
    "setting of a decorator": ("x = np.errstate(all='§')(g)", "ignore", "raise"),
    "context manager as a decorator": (
        "@contextlib.contextmanager\ndef c(k): yield\nx = c(§)(g)", "1", "2"),
    "name as a setting": ("def k(y): return k.__name__\nk.__name__ = '§'; x = [k]", "a", "b"),
    "single dispatch": ("x = functools.singledispatch(g); x.register(int, §)", "g", "h"),
    "partial method": ("class A: m = functools.partialmethod(g, c=§)\nx = A().m", "1", "2"),
    "assigned __call__": ("class A: __call__ = staticmethod(§)\nx = A()", "g", "h"),
    "class made by type": ("x = type('A', (abc.ABC,), {'c': §})()", "1", "2"),
    "made dataclass": ("x = dataclasses.make_dataclass('A', [('c', int, §)])", "1", "2"),
    "named tuple's default": ("class x(typing.NamedTuple): c: int = §", "1", "2"),
    "slots": ("class A: __slots__ = ['c']\nx = A(); x.c = §", "1", "2"),
    "overridden method": (
        "class A:\n def m(s): return 1\nclass B(A):\n def m(s): return 2\nx = §.m.__get__(B())",
        "A", "B"),
    "metaclass": ("class M(type):\n c = §\nclass x(metaclass=M): pass", "1", "2"),
    "setter": (
        "class x:\n c = property(lambda s: s.k, lambda s, v: setattr(s, 'k', v * §))", "1", "2"),
    "enum": ("x = enum.Enum('E', {'a': §}).a", "1", "2"),
    "formula without a tilde": ("def k(y): return §\nx = '0 + k(y)'", "1", "2"),
    "formula in pieces": ("def k(y): return §\ndef x(c): return f'0 + k({c})'", "1", "2"),
    "constant in a formula": ("K = §; x = 'y ~ I(z * K)'", "1", "2"),
    "constant in a query": ("K = §; x = 'z > @K'", "1", "2"),
    "formula's helper's formula": (
        "def j(): return §\ndef k(): return '~ j()'\nx = '~ k()'", "1", "2"),
    "eval": ("K = [§]\ndef x(): return eval('K')", "1", "2"),
    "computed global": ("K5 = §\ndef x(n): return globals()[f'K{n}']", "1", "2"),
    "computed global list": ("K5 = [§]\ndef x(n): return globals()[f'K{n}']", "1", "2"),
    "attribute of an array": (
        "class A(np.ndarray): pass\nx = np.ones(1).view(A); x.c = §", "1", "2"),
    "local that eval names": ("def x(y):\n § = 1\n return eval('a')", "a", "b"),
    "setting": ("fit = functools.partial(g, c=np.§.reduce)", "maximum", "fmax"),
    "namesake as a setting": ("fit = functools.partial(g, c=np.§median)", "", "ma."),
}  # fmt: skip
COMPILED = {
    "njit": ("x = numba.njit(lambda y: y + §)", "1", "2"),
    "its options": ("x = numba.njit(error_model='§')(g)", "python", "numpy"),
    "its global": ("K = §\nx = numba.njit(lambda y: y + K)", "1", "2"),
    "numba's vectorize": ("x = numba.vectorize(lambda y: y + §)", "1", "2"),
    "jitclass": (
        "@numba.experimental.jitclass([])\nclass x:\n def __init__(s): pass\n def m(s): return §",
        "1",
        "2",
    ),
}


def series_of(source):
    cell = types.ModuleType("a_notebook")
    exec(f"{HEAD}def fit(sample): return x\n{source}", vars(cell))
    study = simstudy.Study(model=wrappers.model, estimators={"own": cell.fit})
    return make_plan(study).cells[0].series["own"]


@pytest.mark.parametrize("name", EDITS | COMPILED)
def test_an_edit_changes_the_key_and_doing_the_same_again_does_not(name):
    template, old, new = (EDITS | COMPILED)[name]
    template = "import numba.experimental\n" * (name in COMPILED) + template
    first, again, edited = (series_of(template.replace("§", text)) for text in (old, old, new))
    assert first.address == again.address != edited.address
    assert not first.stranded


@pytest.mark.parametrize(
    "template",
    [
        "results = §\nx = 'results.csv'",
        "results = §\nx = 'the results did not converge (again)'",
        "def k(): return §\ndef x():\n 'As k(y) does.'",
        "x = np.random.default_rng(); unused = §",
        "def k(y):\n 'Version §.'\nx = functools.update_wrapper(functools.partial(k), k)",
    ],
)
def test_what_no_fit_can_reach_leaves_the_key(template):
    assert len({series_of(template.replace("§", text)).address for text in "12"}) == 1


@pytest.mark.parametrize(
    "source",
    [
        "x = (c for c in [1])",
        "x = memoryview(b'a')",
        "x = weakref.ref(g)",
        "x = contextvars.ContextVar('c')",
        "x = threading.local()",
        "x = sqlite3.connect(':memory:')",
        "class A:\n def __reduce__(s): raise TypeError\nx = A()",
    ],
)
def test_what_cannot_be_copied_never_has_the_same_key(source):
    first = series_of(source)
    same = simstudy.Study(model=wrappers.model, estimators={"own": first.method.estimator.function})
    assert first.stranded.startswith("x (")
    assert make_plan(same).cells[0].addresses["own"] != first.address


@pytest.mark.parametrize("name", EDITS | COMPILED)
def test_a_copy_has_every_part_of_its_original(name):
    template, old, _ = (EDITS | COMPILED)[name]
    original = series_of(
        "import numba.experimental\n" * (name in COMPILED) + template.replace("§", old)
    )
    parcel = pack(function := original.method.estimator.function)
    assert not parcel.obstacle and parcel.copy().value is not function
    assert parts_of(parcel.copy().value) == parts_of(function)


def parts_of(function):
    """Python 3.13 puts the methods of a dataclass's copy in another module, so that is cut."""
    parts = hashed(function, {}).parts.items()
    return sorted((re.sub(r".*(?=__create_fn__)", "", name), value) for name, value in parts)


def test_two_names_share_fits_only_if_their_copies_are_the_same():
    one, twin, other = (wrappers.wrapped([wrappers.closure], value) for value in (1, 1, 2))
    study = simstudy.Study(model=wrappers.model, estimators={"a": one, "b": twin, "c": other})
    addresses = make_plan(study).cells[0].addresses
    assert addresses["a"] == addresses["b"] != addresses["c"]


def test_the_handling_of_floating_point_errors_counts_for_own_code_alone():
    def addresses():
        model = {"_target_": "bernoulli", "n": 5, "p0": 0.5}
        study = simstudy.Study(model=model, estimators=["proportion", wrappers.closure])
        return list(make_plan(study).cells[0].addresses.values())

    usual = addresses()
    with np.errstate(all="raise"):
        assert [a == b for a, b in zip(addresses(), usual, strict=True)] == [True, False]


def test_a_module_imported_by_a_computed_name_counts_even_if_it_is_loaded_already(monkeypatch):
    monkeypatch.syspath_prepend(Path.cwd())
    Path("plugin.py").write_text("C = 1")
    source = (
        "import plugin as _; _.C = §\ndef x(name='plugin'): return importlib.import_module(name).C"
    )
    assert len({series_of(source.replace("§", text)).address for text in "12"}) == 2


def test_a_function_put_in_place_of_a_librarys_counts(monkeypatch):
    source, addresses = "def x(y): return scipy.stats.trim_mean(y, 0.1)", set()
    for patch in (scipy.stats.trim_mean, lambda y, share: 1, lambda y, share: 2):
        monkeypatch.setattr(scipy.stats, "trim_mean", patch)
        addresses.add(series_of(source).address)
    assert len(addresses) == 3
