"""Where a formula means one thing in R and another to Python or formulaic, R's meaning holds."""

import ast
from copy import copy
from functools import reduce
from itertools import product
from operator import mul
from typing import Any

import numpy as np
from formulaic.parser import DefaultFormulaParser, DefaultOperatorResolver
from formulaic.parser.types import Operator, OrderedSet, Term

from simstudy.core.errors import StudyError

_AS_NUMBER, _AS_CONDITION = "_as_number_", "_as_condition_"
MOST_TERMS = 5_000
_REPEATS = 20  # a power gives each of its terms several times over
_LOGICAL = ast.BitAnd, ast.BitOr, ast.Invert
_TESTS = {
    "isin",
    "between",
    "eq",
    "ne",
    "lt",
    "le",
    "gt",
    "ge",
    "contains",
    "startswith",
    "endswith",
}


def _as_number(values: Any) -> Any:
    return values * 1.0 if np.asarray(values).dtype == bool else values


def _as_condition(values: Any) -> Any:
    """A yes/no column has been read as 1 and 0, which ~, & and | do not take."""
    return values == 1 if np.isin(values, (0, 1)).all() else values


# What the rewritten expressions call.
HELPERS = {_AS_NUMBER: _as_number, _AS_CONDITION: _as_condition}


def _is_logical(node: ast.AST) -> bool:
    return isinstance(getattr(node, "op", None), _LOGICAL)


class _Counter(ast.NodeTransformer):
    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        self.generic_visit(node)
        read = self._condition if _is_logical(node) else self._number
        node.left, node.right = read(node.left), read(node.right)
        return node

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        self.generic_visit(node)
        if isinstance(node.op, ast.USub):
            node.operand = self._number(node.operand)
        elif _is_logical(node):
            node.operand = self._condition(node.operand)
        return node

    def _condition(self, operand: ast.expr) -> ast.expr:
        is_column = isinstance(operand, ast.Name)
        return ast.Call(ast.Name(_AS_CONDITION), [operand], []) if is_column else operand

    def _number(self, operand: ast.expr) -> ast.expr:
        if isinstance(operand, ast.Name | ast.Constant):  # a column has been read as numbers
            return operand
        return ast.Call(ast.Name(_AS_NUMBER), [operand], [])


def with_conditions_as_numbers(expression: str) -> str:
    """In arithmetic a condition is 1 or 0. NumPy takes the sum of two for their "or"."""
    return ast.unparse(_Counter().visit(ast.parse(expression, mode="eval")))


def is_condition(expression: str) -> bool:
    """Whether its values are true and false, as far as its form shows."""
    node = ast.parse(expression, mode="eval").body
    if isinstance(node, ast.Call) and ast.unparse(node.func) == "I" and node.args:
        node = node.args[0]
    if isinstance(node, ast.Call):
        return getattr(node.func, "attr", "") in _TESTS
    return isinstance(node, ast.Compare) or _is_logical(node)


def check_operators(node: ast.AST) -> None:
    """Refuse what is valid Python, but not what anyone who knows R would mean by it."""
    if isinstance(node, ast.BitXor):
        raise StudyError("in a formula's expressions, write a power as x**2, not x^2")
    for side in [node.left, *node.comparators] if isinstance(node, ast.Compare) else []:
        operands = (side.left, side.right) if isinstance(side, ast.BinOp) else ()
        if _is_logical(side) and any(isinstance(v, ast.Name | ast.Constant) for v in operands):
            raise StudyError(
                "in a formula's expressions, & and | bind before comparisons. Put each condition "
                "in brackets: I((a > 0) & (b > 0))"
            )


def _nested(terms: OrderedSet[Term], within: OrderedSet[Term]) -> OrderedSet[Term]:
    return OrderedSet(reduce(mul, within) * term for term in terms)


def _limited(operator: Operator) -> Operator:
    """An operator that crosses terms counts them first, as thirty factors give a billion."""
    if operator.symbol not in ("*", ":", "/", "in", "**", "^"):
        return operator
    operator, original = copy(operator), operator

    def to_terms(left: Any, right: Any, **context: Any) -> Any:
        if operator.symbol in ("**", "^") and len(right) == 1 and str(*right).isdecimal():
            terms = left
            for _ in range(1, min(int(str(*right)), len(left))):
                _check_count(len(terms), len(terms) * len(left) / _REPEATS)
                terms = OrderedSet(first * second for first, second in product(terms, left))
            _check_count(len(terms))
            return terms if int(str(*right)) else original.to_terms(left, right, **context)
        _check_count(len(right) if operator.symbol in ("/", "in") else len(left) * len(right))
        return original.to_terms(left, right, **context)

    operator.to_terms = to_terms
    return operator


def _check_count(*counts: float) -> None:
    if max(counts) > MOST_TERMS:
        raise StudyError(f"the formula has more terms than the limit of {MOST_TERMS:,}")


class _Operators(DefaultOperatorResolver):
    """`b %in% a` is a:b alone, and binds between : and *. To formulaic it is a + a:b."""

    @property
    def operators(self) -> list[Operator]:
        nesting = Operator("in", arity=2, precedence=250, associativity="left", to_terms=_nested)
        return [_limited(nesting if each.symbol == "in" else each) for each in super().operators]


PARSER = DefaultFormulaParser(operator_resolver=_Operators())
