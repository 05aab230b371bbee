"""A jitted interpreter of formulas, so that a new model needs no compiling.

Each register holds eight values, one for each of eight stages, which share the cost of reading
an instruction.
"""

import math
from collections.abc import Sequence

import numpy as np

from controller.solvers.jit.bundle import Bundle, Indices, Matrix
from controller.solvers.jit.compiler import inlined, kernel
from controller.solvers.jit.lanes import LANES, load, store, where_above
from plant.models.expression import Expression, Graph
from plant.models.operations import Operation

# In the order of `Operation`. The cache of machine code follows only this package's own files.
ADD, SUBTRACT, MULTIPLY, DIVIDE, MIN, MAX, LESS, EQUAL, KEEP, FLOOR = range(10)
SQRT, SIN, COS, EXP, LOG, TANH, SINH, ASIN, ATAN2, POWER = range(10, 20)


class Tape(Bundle):
    """The graph's variables are the first registers, in their order."""

    code: Indices  # four words each: the operation, its result, and its two operands
    again_from: int  # what comes before needs no second run if only the state and time change
    outputs: Indices  # registers
    registers: Matrix


def record(
    graph: Graph, changing: Sequence[Expression], *programs: Sequence[Expression]
) -> list[Tape]:
    """A tape for each list of outputs. They share their registers."""
    needed = [graph.needed_for(outputs) for outputs in programs]
    place = {variable.index: k for k, variable in enumerate(graph.variables)}
    for nodes in needed:
        for node in nodes:
            place.setdefault(node.index, len(place))
    registers = np.zeros((len(place), LANES))
    for index, register in place.items():
        registers[register] = graph.nodes[index].value or 0.0
    tapes = []
    for outputs, nodes in zip(programs, needed, strict=True):
        changes = {variable.index for variable in changing}
        once: list[int] = []
        again: list[int] = []
        for node in nodes:
            if node.operation < Operation.CONSTANT:
                a, b = (operand.index for operand in node.operands)
                if a in changes or b in changes:
                    changes.add(node.index)
                words = node.operation, *(LANES * place[index] for index in (node.index, a, b))
                (again if node.index in changes else once).extend(words)
        tapes.append(
            Tape(
                code=np.array(once + again, np.int64),
                again_from=len(once),
                outputs=np.array([place[output.index] for output in outputs], np.int64),
                registers=registers,
            )
        )
    return tapes


@kernel
def run(tape: Tape, first: int) -> None:
    code, r = tape.code, tape.registers
    for at in range(first, len(code), 4):
        operation, into = code[at], code[at + 1]
        a, b = load(r, code[at + 2]), load(r, code[at + 3])
        if operation == MULTIPLY:
            store(r, into, a * b)
        elif operation == ADD:
            store(r, into, a + b)
        elif operation == SUBTRACT:
            store(r, into, a - b)
        elif operation == DIVIDE:
            store(r, into, a / b)
        elif operation == KEEP:
            store(r, into, where_above(a, 0.0, b, where_above(0.0, a, b, 0.0 * a)))
        elif operation == LESS:
            store(r, into, where_above(b, a, 1.0, 0.0))
        elif operation == EQUAL:
            store(r, into, where_above(a, b, 0.0, where_above(b, a, 0.0, 1.0)))
        else:
            _lane_by_lane(r, operation, into // LANES, code[at + 2] // LANES, code[at + 3] // LANES)


@inlined
def _lane_by_lane(r: Matrix, operation: int, into: int, first: int, second: int) -> None:
    for lane in range(LANES):
        a, b = r[first, lane], r[second, lane]
        if operation == SQRT:
            value = math.sqrt(a)
        elif operation == MAX:
            value = a if a > b or a != a else b
        elif operation == MIN:
            value = a if a < b or a != a else b
        elif operation == FLOOR:
            value = np.floor(a)
        else:
            value = _transcendental(operation, a, b)
        r[into, lane] = value


@kernel
def _transcendental(operation: int, a: float, b: float) -> float:
    if operation == SIN:
        return math.sin(a)
    if operation == COS:
        return math.cos(a)
    if operation == EXP:
        return math.exp(a)
    if operation == LOG:
        return math.log(a)
    if operation == TANH:
        return math.tanh(a)
    if operation == SINH:
        return math.sinh(a)
    if operation == ASIN:
        return math.asin(a)
    return math.atan2(a, b) if operation == ATAN2 else a**b
