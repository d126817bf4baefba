"""Expressions over a record's fields.

Python's parser gives the syntax tree, and only the node types listed here are turned into column
operations. Nothing is ever evaluated as Python.
"""

import ast
import operator
import re
import warnings
from collections.abc import Callable
from itertools import pairwise

import numpy as np

from monitor.compiled import Bools, Floats
from monitor.errors import ConfigError, unknown
from monitor.family.observations import to_label
from monitor.ingest import operations
from monitor.ingest.operations import FUNCTIONS, Operation, apply
from monitor.ingest.table import MISSING, Numbers, Role, Table

LONGEST_EXPRESSION = 4_000
DEEPEST_NESTING = 100

_Step = Callable[[Table], Numbers]
_ARITHMETIC: dict[type, Operation] = {
    ast.Add: operations.add,
    ast.Sub: operations.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Not: np.logical_not,
}
_COMPARISONS: dict[type, Operation] = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
_TRUTH = {"true": 1.0, "false": 0.0}
_STRING_OR_QUOTED_FIELD = re.compile(r"""("(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')|`([^`]+)`""")
_PLAIN_NAME = re.compile(r"[\w .@$]+")


class Expression:
    def __init__(self, text: str) -> None:
        self.text = text
        self.fields: dict[str, Role] = {}
        self._quoted: dict[str, str] = {}
        if len(text) > LONGEST_EXPRESSION:
            raise ConfigError(f"an expression may have at most {LONGEST_EXPRESSION:,} characters.")
        self._depth = 0
        self.evaluate: _Step = self._step(self._parse(text))

    def _parse(self, text: str) -> ast.expr:
        source = _STRING_OR_QUOTED_FIELD.sub(lambda m: m[1] or self._stand_in(m[2]), text)
        try:
            with warnings.catch_warnings(action="ignore"):
                return ast.parse(" ".join(source.splitlines()).strip(), mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            if _PLAIN_NAME.fullmatch(text) and text.strip():  # Such as "response time" or "class".
                return ast.Name(self._stand_in(text.strip()))
            raise ConfigError(
                f"{text!r} is not a valid expression. Compare with ==, join conditions with "
                '"and" and "or", and put an unusual field name in `backticks`.'
            ) from None

    def _stand_in(self, name: str) -> str:
        stand_in = f"__quoted_{len(self._quoted)}__"
        self._quoted[stand_in] = name
        return stand_in

    def _step(self, node: ast.expr) -> _Step:
        self._depth += 1
        if self._depth > DEEPEST_NESTING:
            raise ConfigError(f"an expression may nest at most {DEEPEST_NESTING} operations.")
        step = self._translate(node)
        self._depth -= 1
        return step

    def _translate(self, node: ast.expr) -> _Step:
        if (name := self._field(node, "number")) is not None:
            return lambda table: table.columns[name].numbers
        match node:
            case ast.Name(id=word):
                return _constant(_TRUTH[word])
            case ast.Constant(value=int() | float() as number) if abs(number) < 1e308:
                return _constant(float(number))
            case ast.BinOp(left, op, right) if type(op) in _ARITHMETIC:
                return _applied(_ARITHMETIC[type(op)], self._step(left), self._step(right))
            case ast.UnaryOp(op, operand) if type(op) in _ARITHMETIC:
                return _applied(_ARITHMETIC[type(op)], self._step(operand))
            case ast.BoolOp(op, values):
                return _connected([self._step(value) for value in values], isinstance(op, ast.Or))
            case ast.Compare(left, ops, comparators):
                pairs = zip(ops, pairwise([left, *comparators]), strict=True)
                return _connected([self._comparison(op, *pair) for op, pair in pairs], False)
            case ast.IfExp(test, body, orelse):
                steps = [self._step(part) for part in (test, body, orelse)]
                return lambda table: operations.choose(*(step(table) for step in steps))
            case ast.Call(func=ast.Name(id=function), args=arguments, keywords=[]):
                return self._call(function, arguments)
        raise self._not_allowed()

    def _call(self, function: str, arguments: list[ast.expr]) -> _Step:
        if function == "missing":
            if len(arguments) != 1 or (name := self._field(arguments[0], "number")) is None:
                raise ConfigError('"missing" takes one field.')
            return lambda table: _sound(table.columns[name].numbers.flaws == MISSING)
        if function not in FUNCTIONS:
            raise ConfigError(unknown("function", function, [*FUNCTIONS, "missing"]))
        operation, count = FUNCTIONS[function]
        if len(arguments) != count:
            raise ConfigError(f'"{function}" takes {"one argument" if count == 1 else "two"}.')
        return _applied(operation, *map(self._step, arguments))

    def _comparison(self, op: ast.cmpop, left: ast.expr, right: ast.expr) -> _Step:
        if isinstance(op, ast.In | ast.NotIn) and isinstance(right, ast.List | ast.Tuple):
            found = _connected([self._comparison(ast.Eq(), left, e) for e in right.elts], True)
            return found if isinstance(op, ast.In) else _applied(np.logical_not, found)
        if type(op) not in _COMPARISONS:
            raise self._not_allowed()
        compare = _COMPARISONS[type(op)]
        if (text := _text(right)) is not None and (name := self._field(left, "key")):
            return _of_text(name, lambda key: compare(key, text))
        if (text := _text(left)) is not None and (name := self._field(right, "key")):
            return _of_text(name, lambda key: compare(text, key))
        one, other = self._field(left, "number"), self._field(right, "number")
        if one and other and isinstance(op, ast.Eq | ast.NotEq):
            return _applied(
                lambda equal: compare(equal, 1),
                lambda t: operations.equal_columns(t.columns[one], t.columns[other]),
            )
        return _applied(compare, self._step(left), self._step(right))

    def _field(self, node: ast.expr, role: Role) -> str | None:
        """The name of the field that the node refers to, which is then noted as needed."""
        path: list[str] = []
        while isinstance(node, ast.Attribute):
            path.insert(0, self._quoted.get(node.attr, node.attr))
            node = node.value
        if not isinstance(node, ast.Name) or (node.id in _TRUTH and not path):
            return None
        name = ".".join([self._quoted.get(node.id, node.id), *path])
        self.fields[name] = role
        return name

    def _not_allowed(self) -> ConfigError:
        return ConfigError(
            f"{self.text!r} uses something that an expression cannot. It may have fields, numbers, "
            'arithmetic, comparisons, "and", "or", "not", "in", "if ... else", text compared with '
            f"a field, and the functions {', '.join(FUNCTIONS)} and missing."
        )


def _text(node: ast.expr) -> str | None:
    is_text = isinstance(node, ast.Constant) and isinstance(node.value, str)
    return to_label(ast.literal_eval(node)) if is_text else None


def _sound(values: Floats | Bools) -> Numbers:
    return Numbers(values.astype(np.float64), np.zeros(len(values), dtype=np.int8))


def _constant(number: float) -> _Step:
    return lambda table: _sound(np.full(len(table), number))


def _of_text(name: str, test: Callable[[str], bool]) -> _Step:
    return lambda table: operations.of_text(table.columns[name], test)


def _applied(operation: Operation, *steps: _Step) -> _Step:
    return lambda table: apply(operation, *(step(table) for step in steps))


def _connected(steps: list[_Step], settled_by: bool) -> _Step:
    if not steps:
        return _constant(not settled_by)
    return lambda table: operations.connect([step(table) for step in steps], settled_by)
