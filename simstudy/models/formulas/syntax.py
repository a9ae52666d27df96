"""Parsing a formula, to learn how it uses each column before any column is read.

Each use of a column gets a name of its own. So `smoke` can be 0 or 1 in one term and 'yes' in
another, and a column may be called `class`, `center` or `Rel.Hum`.
"""

import ast
import builtins
import keyword
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto

import numpy as np
from formulaic import Formula, SimpleFormula
from formulaic.parser.algos.tokenize import tokenize
from formulaic.parser.types import Factor, Term, Token
from formulaic.transforms import TRANSFORMS

from simstudy.core.errors import StudyError, unknown
from simstudy.core.notes import note
from simstudy.models.formulas.r_semantics import PARSER, check_operators, with_conditions_as_numbers

# What R users expect, besides formulaic's own functions.
FUNCTIONS = {"factor": TRANSFORMS["C"], "sqrt": np.sqrt, "log1p": np.log1p}
_KNOWN = {*TRANSFORMS, *FUNCTIONS, *vars(builtins)}
_TOKEN = re.compile(r"""'[^']*'|"[^"]*"|`[^`]+`|(?<![\w.])[^\W\d][\w.]*""")
_PLACEHOLDER = re.compile(r"_column\d+_")
_VARIABLE = re.compile(r"_variable\d+_")
_WHOLE_FACTOR = re.compile(r"(?:^|(?<=:))_variable\d+_(?=$|[:\[])")


class Role(Enum):
    TERM = auto()  # x: the column's type decides
    CATEGORIES = auto()  # C(x)
    LABELS = auto()  # x == 'a'
    NUMBERS = auto()  # log(x)
    TIMES = auto()  # x.dt.year
    RESPONSE = auto()  # x ~ ...


@dataclass
class ColumnUse:
    """One use of a column.

    Attributes:
        spelling: How the formula writes it.
        labels: The text that the formula sets beside it.
        sought: Those of the labels that it is tested for, which it should therefore hold.
    """

    column: str
    spelling: str
    use: Role
    labels: set[str] = field(default_factory=set)
    sought: set[str] = field(default_factory=set)


def find_column(name: str, headings: Sequence[str]) -> str:
    """The heading that is `name`, if need be in another case."""
    found = [heading for heading in headings if heading == name]
    found = found or [heading for heading in headings if heading.casefold() == name.casefold()]
    if not found:
        raise unknown("column", name, filter(None, headings))
    if len(found) > 1:
        raise StudyError(f"two columns are named '{name}'")
    return found[0]


def _sides(formula: str) -> tuple[str, str]:
    """Split at the ~ that is outside any brackets and quotes. Inside brackets, it means "not"."""
    depth = 0
    for token in re.finditer(r"""'[^']*'|"[^"]*"|[][(){}~]""", formula):
        depth += (token[0] in ("(", "[", "{")) - (token[0] in (")", "]", "}"))
        if token[0] == "~" and depth == 0:
            return formula[: token.start()], formula[token.end() :]
    return "", formula


def _strings(nodes: Iterable[ast.AST]) -> set[str]:
    constants = (n for node in nodes for n in ast.walk(node) if isinstance(n, ast.Constant))
    return {constant.value for constant in constants if isinstance(constant.value, str)}


def _called(node: ast.AST | None) -> str:
    return ast.unparse(node.func) if isinstance(node, ast.Call) else ""


def _use(node: ast.AST, parents: dict[ast.AST, ast.AST]) -> tuple[Role, set[str], bool]:
    """How an expression uses a column, the labels beside it, and whether it tests for them."""
    parent = parents[node]
    if isinstance(parent, ast.Expression) or _called(parent) in ("I", "hashed", "lag"):
        return Role.TERM, set(), False
    if isinstance(parent, ast.Call) and _called(parent) in ("C", "factor"):
        labels = _strings([*parent.args[1:], *parent.keywords])
        return Role.LABELS if labels else Role.CATEGORIES, labels, False
    if isinstance(parent, ast.Compare):
        operands = [parent.left, *parent.comparators]
        literals = [operand for operand in operands if isinstance(operand, ast.Constant)]
        tests_equality = isinstance(parent.ops[0], ast.Eq | ast.NotEq)
        if labels := _strings(literals):
            return Role.LABELS, labels, tests_equality
        if tests_equality and all(isinstance(operand, ast.Name) for operand in operands):
            return Role.TERM, set(), False
    if isinstance(parent, ast.Call) and _called(parent) == "np.isin":
        if labels := _strings(parent.args[1:]):
            return Role.LABELS, labels, True
    elif isinstance(parent, ast.Attribute):
        call = parents[parent]
        arguments = call.args if isinstance(call, ast.Call) and call.func is parent else []
        if parent.attr == "dt":
            return Role.TIMES, set(), False
        if parent.attr == "cat":
            return Role.TERM, set(), False
        if parent.attr in ("str", "astype"):
            to_text = parent.attr == "str" or "str" in "".join(map(ast.unparse, arguments))
            return Role.LABELS if to_text else Role.CATEGORIES, set(), False
        arguments = [
            ast.List([key for key in a.keys if key]) if isinstance(a, ast.Dict) else a
            for a in arguments
        ]
        if labels := _strings(arguments):
            return Role.LABELS, labels, parent.attr in ("isin", "eq", "ne")
    return Role.NUMBERS, set(), False


class ParsedFormula:
    """A formula whose columns have been replaced by the keys of `variables`.

    Attributes:
        responses: No expression, one for a single response, or two for successes and failures.
        terms: The right-hand side.
    """

    def __init__(self, formula: str, headings: Sequence[str], intercept: bool = True) -> None:
        self.variables: dict[str, ColumnUse] = {}
        self._headings = headings
        self._spellings: dict[str, str] = {}
        self._rewritten: dict[str, str] = {}  # what each changed expression was before
        left, right = _sides(_TOKEN.sub(self._protect, formula))
        self.responses = self._responses(left.strip()) if left.strip() else []
        taken = {variable.column for variable in self.variables.values()}
        # A dot stands for the other columns, each of which must be spelt as the formula does.
        spelt = {spelling.strip("`"): key for key, spelling in self._spellings.items()}
        others = [spelt.get(name, name) for name in headings if name and name not in taken]
        context = {"__formulaic_variables_available__": others}
        spec = right if intercept else f"{right} - 1"
        parsed = Formula.from_spec(spec, parser=PARSER, context=context)
        if not isinstance(parsed, SimpleFormula):
            raise StudyError("a formula has one ~ and no |: there are no random effects or parts")
        self._remark_on_powers(right)
        self.terms = SimpleFormula([Term(map(self._factor, term.factors)) for term in parsed])

    def restore(self, text: str) -> str:
        """A coefficient's name or a message, with the columns as the user wrote them."""
        for rewritten in sorted(self._rewritten, key=len, reverse=True):
            text = text.replace(rewritten, self._rewritten[rewritten])
        text = _WHOLE_FACTOR.sub(lambda key: self.variables[key[0]].spelling.strip("`"), text)
        return _VARIABLE.sub(lambda key: self.variables[key[0]].spelling, text)

    def variables_in(self, expression: str) -> list[str]:
        return _VARIABLE.findall(expression)

    def _remark_on_powers(self, right: str) -> None:
        """Outside a function a power crosses terms, so that of one term is the term itself."""
        tokens = list(tokenize(right))
        for base, operator, power in zip(tokens, tokens[1:], tokens[2:], strict=False):
            if operator.token in ("**", "^") and base.kind in (Token.Kind.NAME, Token.Kind.PYTHON):
                term = _PLACEHOLDER.sub(lambda key: self._spellings[key[0]], base.token)
                note(
                    "power_of_a_term",
                    f"In a formula, {term}{operator.token}{power.token} is just {term}. "
                    f"For the power, write I({term}**{power.token}).",
                )

    def _protect(self, token: re.Match[str]) -> str:
        """A placeholder for a column's name that Python could not parse."""
        name, rest = token[0], ""
        if name[0] in "'\"":
            return name
        if name[0] != "`":
            while name not in self._headings and "." in name:
                name = name.rpartition(".")[0]
            rest = token[0][len(name) :]
            if name not in self._headings or not ("." in name or keyword.iskeyword(name)):
                return token[0]
        plain = name.strip("`")
        for key, spelling in self._spellings.items():
            if spelling.strip("`") == plain:
                return key + rest
        if plain.isidentifier() and not keyword.iskeyword(plain):
            return plain
        key = f"_column{len(self._spellings)}_"
        self._spellings[key] = name
        return key + rest

    def _variable(self, name: str, use: Role, spelling: str | None = None) -> str:
        written = self._spellings.get(name, name)
        column = find_column(written.strip("`"), self._headings)
        wanted = column, spelling or written, use
        for key, variable in self.variables.items():
            if (variable.column, variable.spelling, variable.use) == wanted:
                return key
        key = f"_variable{len(self.variables)}_"
        self.variables[key] = ColumnUse(*wanted)
        return key

    def _responses(self, left: str) -> list[str]:
        whole = ast.parse(left.strip("{}"), mode="eval").body
        parts = [whole]
        if isinstance(whole, ast.Call) and _called(whole) == "cbind":
            parts = [*whole.args, *(named.value for named in whole.keywords)]
        elif isinstance(whole, ast.BinOp) and isinstance(whole.op, ast.Add):
            parts = [whole.left, whole.right]
            if isinstance(whole.left, ast.BinOp) and isinstance(whole.left.op, ast.Add):
                parts.append(whole.left)
        if parts != [whole] and len(parts) != 2:
            raise StudyError("counts need two columns: cbind(successes, failures) ~ ...")
        alone = Role.RESPONSE if len(parts) == 1 else Role.NUMBERS
        return [self._expression(ast.Expression(part), alone) for part in parts]

    def _factor(self, factor: Factor) -> Factor:
        if factor.eval_method is Factor.EvalMethod.LITERAL:
            return factor
        is_attribute = "." in factor.expr and factor.expr not in self._headings
        is_attribute &= factor.expr.partition(".")[0] in (*self._headings, *self._spellings)
        if factor.eval_method is Factor.EvalMethod.LOOKUP and not is_attribute:
            return Factor(self._variable(factor.expr, Role.TERM), eval_method="lookup")
        expression = self._expression(ast.parse(factor.expr, mode="eval"), Role.TERM)
        return Factor(expression, eval_method="python")

    def _expression(self, tree: ast.Expression, alone: Role) -> str:
        """The expression in terms of variables. `alone` is the use of a lone column."""
        parents = {child: node for node in ast.walk(tree) for child in ast.iter_child_nodes(node)}
        bound = {node.arg for node in parents if isinstance(node, ast.arg)}
        keys: dict[ast.AST, str] = {}
        for node, parent in parents.items():
            check_operators(node)
            if _called(node) == "Q" and len(quoted := _strings([node])) == 1:
                name, spelling = quoted.pop(), ast.unparse(node)
            elif isinstance(node, ast.Name) and self._is_column(node, parent, bound):
                name, spelling = node.id, None
            else:
                continue
            use, labels, tested = _use(node, parents)
            keys[node] = self._variable(name, alone if parent is tree else use, spelling)
            self.variables[keys[node]].labels |= labels
            if tested:
                self.variables[keys[node]].sought |= labels
        written = ast.unparse(_Renamer(keys).visit(tree))
        self._rewritten[rewritten := with_conditions_as_numbers(written)] = written
        return rewritten

    def _is_column(self, node: ast.Name, parent: ast.AST, bound: set[str]) -> bool:
        if isinstance(parent, ast.Call) and parent.func is node:
            if node.id not in _KNOWN:
                raise unknown("function", node.id, sorted({*TRANSFORMS, *FUNCTIONS} - {"np"}))
            return False
        if node.id in self._headings:
            is_module = node.id in ("np", "contr") and isinstance(parent, ast.Attribute)
            return not is_module
        in_another_case = node.id.casefold() in map(str.casefold, self._headings)
        return node.id not in bound and (node.id not in _KNOWN or in_another_case)


class _Renamer(ast.NodeTransformer):
    def __init__(self, keys: dict[ast.AST, str]) -> None:
        self.keys = keys

    def visit(self, node: ast.AST) -> ast.AST:
        return ast.Name(self.keys[node]) if node in self.keys else self.generic_visit(node)
