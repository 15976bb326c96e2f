"""Formulas over the other points of a device. They are parsed and checked once, at load."""

import ast
import functools
import math
import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from simpleeval import SimpleEval

from bridge.model import Value
from bridge.model.rounding import tidy_sum

MAX_SHIFT = 64


def _on_whole_numbers(operation: Callable[[int, int], int]) -> Callable[[float, float], int]:
    """Let a bit operator take 4.0 for 4, since scaling and `round` give floats."""

    def apply(left: float, right: float) -> int:
        if left % 1 or right % 1:
            raise ValueError("bit operators take whole numbers")
        return operation(int(left), int(right))

    return apply


def _shift_left(number: int, places: int) -> int:
    if places > MAX_SHIFT:
        raise OverflowError("a reading must not decide how much memory a formula takes")
    return number << places


class _Function(NamedTuple):
    call: Callable[..., Any]
    fewest_arguments: int = 1
    most_arguments: int = 1


def _round(value: float, digits: float = 0) -> float:
    return round(float(value), int(digits))


def _subtract(left: float, right: float) -> float:
    return tidy_sum(left, -right)


_FUNCTIONS = {
    "abs": _Function(abs),
    "min": _Function(min, 2, 100),
    "max": _Function(max, 2, 100),
    "round": _Function(_round, 1, 2),
    "floor": _Function(math.floor),
    "ceil": _Function(math.ceil),
    "sqrt": _Function(math.sqrt),
    "exp": _Function(math.exp),
    "log": _Function(math.log),
    "log10": _Function(math.log10),
    "sin": _Function(math.sin),
    "cos": _Function(math.cos),
    "tan": _Function(math.tan),
    "acos": _Function(math.acos),
    "atan2": _Function(math.atan2, 2, 2),
    "hypot": _Function(math.hypot, 2, 100),
}
_OPERATORS: dict[type[ast.AST], Callable[..., Any]] = {
    ast.Add: tidy_sum,
    ast.Sub: _subtract,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: math.pow,  # This works on floats, so no power takes long.
    ast.BitAnd: _on_whole_numbers(operator.and_),
    ast.BitOr: _on_whole_numbers(operator.or_),
    ast.LShift: _on_whole_numbers(_shift_left),
    ast.RShift: _on_whole_numbers(operator.rshift),
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    ast.Not: operator.not_,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
_STRUCTURE = (ast.BinOp, ast.UnaryOp, ast.BoolOp, ast.Compare, ast.IfExp, ast.And, ast.Or)
CONSTANTS: dict[str, Value] = {"pi": math.pi, "true": True, "false": False}
MAX_DEPTH = 100
QUALITY = "quality"
"""This function takes a point's key, and not a value."""

_evaluator = SimpleEval(
    operators=_OPERATORS, functions={name: function.call for name, function in _FUNCTIONS.items()}
)


@dataclass(frozen=True, slots=True)
class Formula:
    """A checked expression. Two formulas are equal if their text is."""

    text: str
    names: tuple[str, ...] = field(compare=False)
    """The points and constants whose values it uses."""
    quality_names: tuple[str, ...] = field(compare=False)
    """The points whose quality code it uses."""
    tree: ast.expr = field(compare=False, repr=False)

    def __reduce__(self) -> tuple[Callable[[str], "Formula"], tuple[str]]:
        """A formula is pickled as its text."""
        return parse_formula, (self.text,)

    def evaluate(
        self, points: Mapping[str, Value], qualities: Mapping[str, int] | None = None
    ) -> float | None:
        """Return the result, or None if there is none, as after a division by zero."""
        _evaluator.names = CONSTANTS | dict(points)
        for key, code in (qualities or {}).items():
            _evaluator.names[_quality_variable(key)] = int(code)
        try:
            result: float = _evaluator.eval(self.text, previously_parsed=self.tree)
            float(result)  # This raises if a whole number has grown too large to be served.
        except (ArithmeticError, ValueError, TypeError):
            return None
        return result

    def is_boolean(self, point_is_boolean: Callable[[str], bool]) -> bool:
        """Tell whether the result is true or false, rather than a number."""

        def boolean(node: ast.expr) -> bool:
            match node:
                case ast.Compare() | ast.BoolOp() | ast.UnaryOp(op=ast.Not()):
                    return True
                case ast.Constant(value=bool()) | ast.Name(id="true" | "false"):
                    return True
                case ast.IfExp():
                    return boolean(node.body) and boolean(node.orelse)
                case ast.Name():
                    return point_is_boolean(node.id)
            return False

        return boolean(self.tree)


@functools.lru_cache(maxsize=1024)  # The devices of one profile share their formulas.
def parse_formula(text: str) -> Formula:
    """Parse and check a formula. A `ValueError` says what is wrong with it."""
    try:
        tree = ast.parse(" ".join(text.split()), mode="eval").body
    except SyntaxError as error:
        raise ValueError(f"{error.msg}, at character {error.offset or len(text)}") from None
    except (RecursionError, MemoryError):
        raise ValueError(f"it is nested more than {MAX_DEPTH} levels deep") from None
    names: dict[str, None] = {}
    _check(tree, names, 0)
    calls = _QualityCalls()
    tree = calls.visit(tree)
    return Formula(text, tuple(names), tuple(calls.keys), tree)


def _quality_variable(key: str) -> str:
    return f"{QUALITY}({key})"


class _QualityCalls(ast.NodeTransformer):
    """Replaces each `quality(key)` by a variable, because the point may have no value to pass."""

    def __init__(self) -> None:
        self.keys: dict[str, None] = {}

    def visit_Call(self, node: ast.Call) -> ast.AST:
        match node:
            case ast.Call(func=ast.Name(id=name), args=[ast.Name(id=key)]) if name == QUALITY:
                self.keys[key] = None
                return ast.Name(_quality_variable(key), ast.Load())
        return self.generic_visit(node)


def _check(node: ast.AST, names: dict[str, None], depth: int) -> None:
    """Refuse all but arithmetic, and collect the names that are used, in their order."""
    if depth > MAX_DEPTH:
        raise ValueError(f"it is nested more than {MAX_DEPTH} levels deep")
    children: list[ast.AST] = list(ast.iter_child_nodes(node))
    match node:
        case ast.Name():
            names[node.id] = None
            return
        case ast.Constant(value=int() | float()):
            return
        case ast.Call(func=ast.Name(id=name), keywords=[]) if name == QUALITY:
            if len(node.args) != 1 or not isinstance(node.args[0], ast.Name):
                raise ValueError("quality takes the key of one point, as in quality(level)")
            return
        case ast.Call(func=ast.Name(id=name), keywords=[]):
            if name not in _FUNCTIONS:
                known = ", ".join(sorted([*_FUNCTIONS, QUALITY]))
                raise ValueError(f"no function {name}; there are {known}")
            function = _FUNCTIONS[name]
            if not function.fewest_arguments <= len(node.args) <= function.most_arguments:
                raise ValueError(f"{name} cannot take {len(node.args)} arguments")
            children = list(node.args)
        case ast.BitXor():
            raise ValueError("write a power as **, not ^")
        case _ if not isinstance(node, _STRUCTURE) and type(node) not in _OPERATORS:
            raise ValueError("it may hold only numbers, points, operators and functions")
    for child in children:
        _check(child, names, depth + 1)
