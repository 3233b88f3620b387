"""Formulas over signals. Python's parser reads one, and only the operations listed here ever run."""

import ast
import re
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any, TypeAlias

import numpy as np

from fusion.errors import InputError, did_you_mean
from fusion.maths.series import wrapped
from fusion.samples import Array

PREFIX = "="  # A derived signal's name is this, then its formula.

_LONGEST = 400  # characters
_LABEL = re.compile(r"\s*(\w[\w ]*?)\s*=(?!=)")

# It is given the times and the inputs of one stretch after another, and may remember the last.
_Step: TypeAlias = Callable[[Array, Mapping[str, Array]], Array]


class _Derivative:
    """From each sample and the one before, so that a link and its replay agree."""

    def __init__(self) -> None:
        self._t = self._value = np.nan

    def __call__(self, t: Array, values: Array) -> Array:
        slopes = np.diff(values, prepend=self._value) / np.diff(t, prepend=self._t)
        self._t, self._value = t[-1], values[-1]
        return slopes


class _Unwrap:
    def __init__(self) -> None:
        self._last: Array = np.empty(0)

    def __call__(self, _t: Array, degrees: Array) -> Array:
        known, result = np.isfinite(degrees), np.full(len(degrees), np.nan)
        joined = np.unwrap(np.concatenate([self._last, degrees[known]]), period=360.0)
        result[known], self._last = joined[len(self._last) :], joined[-1:]
        return result


_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
# Each with how many arguments it takes; 0 is any number. Angles are in degrees, as they are plotted.
_FUNCTIONS: dict[str, tuple[Callable[..., Any], int]] = {
    "abs": (np.abs, 1),
    "sqrt": (np.sqrt, 1),
    "norm": (lambda *parts: reduce(np.hypot, parts, np.zeros(1)), 0),
    "min": (lambda *parts: reduce(np.minimum, parts), 0),
    "max": (lambda *parts: reduce(np.maximum, parts), 0),
    "sin": (lambda degrees: np.sin(np.radians(degrees)), 1),
    "cos": (lambda degrees: np.cos(np.radians(degrees)), 1),
    "atan2": (lambda y, x: np.degrees(np.arctan2(y, x)), 2),
    "wrap": (wrapped, 1),
}
_REMEMBERING: dict[str, Callable[[], Callable[[Array, Array], Array]]] = {
    "derivative": _Derivative,
    "unwrap": _Unwrap,
}
FUNCTION_NAMES = (*_FUNCTIONS, *_REMEMBERING)
_KEEP_THE_UNIT = ("abs", "norm", "min", "max", "wrap", "unwrap")


class Expression:
    """`text` is a formula, with or without `label =` before it. Raises InputError."""

    def __init__(self, text: str) -> None:
        if len(text) > _LONGEST:
            raise InputError(f"A formula may have {_LONGEST} characters, and this has {len(text)}.")
        named = _LABEL.match(text)
        formula = text[named.end() if named else 0 :].strip()
        self.label = named[1] if named else formula
        self.inputs: list[str] = []
        try:
            self._tree = ast.parse(formula, mode="eval").body
            self._step = self._build(self._tree)
        except (SyntaxError, ValueError, RecursionError, MemoryError, OverflowError) as error:
            if isinstance(error, InputError):
                raise
            raise InputError(
                f"“{formula}” cannot be read as a formula. Write one such as norm(vel_n, vel_e)."
            ) from error
        if not self.inputs:
            raise InputError(f"“{formula}” names no signal.")

    def evaluate(self, t: Array, inputs: Mapping[str, Array]) -> Array:
        """For the stretch that follows the last one given. What cannot be computed is NaN."""
        with np.errstate(all="ignore"):
            values = self._step(t, inputs)
        return np.where(np.isfinite(values), values, np.nan)

    def unit(self, units: Mapping[str, str]) -> str:
        """Empty unless it plainly follows from those of the inputs."""
        return _unit(self._tree, units) or ""

    def _build(self, node: ast.expr) -> _Step:
        if (name := _signal_named(node)) is not None:
            self.inputs += [name] * (name not in self.inputs)
            return lambda _, inputs: inputs[name]
        match node:
            case ast.Constant(value=int(number) | float(number)):
                value = float(number)
                return lambda t, _: np.full(len(t), value)
            case ast.BinOp(op=operator) | ast.UnaryOp(op=operator) if type(operator) in _OPERATORS:
                return self._apply(_OPERATORS[type(operator)], _operands(node))
            case ast.Call(func=ast.Name(id=function), args=arguments, keywords=[]):
                return self._call(function, arguments)
        raise InputError(
            f"“{ast.unparse(node)}” cannot be used. A formula has signals, numbers, + - * / ** and functions."
        )

    def _call(self, name: str, arguments: list[ast.expr]) -> _Step:
        if name not in FUNCTION_NAMES:
            hint = did_you_mean(name, FUNCTION_NAMES) or f" The functions are {', '.join(FUNCTION_NAMES)}."
            raise InputError(f"There is no function {name}.{hint}")
        count = _FUNCTIONS[name][1] if name in _FUNCTIONS else 1
        if not arguments or count not in (0, len(arguments)):
            raise InputError(f"{name} takes {('one or more values', 'one value', 'two values')[count]}.")
        if name in _FUNCTIONS:
            return self._apply(_FUNCTIONS[name][0], arguments)
        remembering, inner = _REMEMBERING[name](), self._build(arguments[0])
        return lambda t, inputs: remembering(t, inner(t, inputs))

    def _apply(self, function: Callable[..., Any], arguments: list[ast.expr]) -> _Step:
        steps = [self._build(each) for each in arguments]
        return lambda t, inputs: function(*(step(t, inputs) for step in steps))


def _signal_named(node: ast.expr) -> str | None:
    """As in gyro_x, BAT.Volt or main.motor[0]. Any other name goes in quotes."""
    if isinstance(node, ast.Constant) and isinstance(node.value, str):
        return node.value
    is_name = isinstance(node, ast.Name | ast.Attribute | ast.Subscript)
    return text if is_name and re.fullmatch(r"[\w.\[\]]+", text := ast.unparse(node)) else None


def _operands(node: ast.expr) -> list[ast.expr]:
    if isinstance(node, ast.Call):
        return node.args
    return [child for child in ast.iter_child_nodes(node) if isinstance(child, ast.expr)]


def _unit(node: ast.expr, units: Mapping[str, str]) -> str | None:
    """None for a plain number, which takes on the unit of what it is added to."""
    if (name := _signal_named(node)) is not None:
        return units[name]
    found = {_unit(each, units) for each in _operands(node)} - {None}
    if not found:
        return None
    unit = found.pop() if len(found) == 1 else ""
    match node:
        case ast.Call(func=ast.Name(id="atan2")):
            return "°"
        case ast.Call(func=ast.Name(id="derivative")) if unit:
            return f"{unit}²" if unit.endswith("/s") else f"{unit}/s"
        case ast.Call(func=ast.Name(id=function)) if function in _KEEP_THE_UNIT:
            return unit
        case ast.BinOp(op=ast.Add() | ast.Sub()) | ast.UnaryOp():
            return unit
    return ""
