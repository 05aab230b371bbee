"""The elementary operations that every formula is made of."""

import enum
from collections.abc import Callable
from typing import Any

import numpy as np


class Operation(enum.IntEnum):
    ADD = 0
    SUBTRACT = 1
    MULTIPLY = 2
    DIVIDE = 3
    MIN = 4
    MAX = 5
    LESS = 6
    EQUAL = 7
    KEEP = 8  # the second operand where the first is not zero, and else zero
    FLOOR = 9
    SQRT = 10
    SIN = 11
    COS = 12
    EXP = 13
    LOG = 14
    TANH = 15
    SINH = 16
    ASIN = 17
    ATAN2 = 18
    POWER = 19
    CONSTANT = 20
    VARIABLE = 21


def _of_one(function: Any) -> Callable[[Any, Any], Any]:
    return lambda argument, _: function(argument)


FUNCTIONS: dict[Operation, Callable[[Any, Any], Any]] = {
    Operation.ADD: np.add,
    Operation.SUBTRACT: np.subtract,
    Operation.MULTIPLY: np.multiply,
    Operation.DIVIDE: np.divide,
    Operation.MIN: np.minimum,
    Operation.MAX: np.maximum,
    Operation.LESS: np.less,
    Operation.EQUAL: np.equal,
    Operation.KEEP: lambda test, value: np.where(test, value, 0.0),
    Operation.FLOOR: _of_one(np.floor),
    Operation.SQRT: _of_one(np.sqrt),
    Operation.SIN: _of_one(np.sin),
    Operation.COS: _of_one(np.cos),
    Operation.EXP: _of_one(np.exp),
    Operation.LOG: _of_one(np.log),
    Operation.TANH: _of_one(np.tanh),
    Operation.SINH: _of_one(np.sinh),
    Operation.ASIN: _of_one(np.arcsin),
    Operation.ATAN2: np.arctan2,
    Operation.POWER: np.power,
}
