"""General LP solvers, warm-started from their last basis as an engineer's own loop would do it.

Both get the same small LP as Opora: one row per target, one column per input and period. A step
fixes the applied columns at zero and moves the row bounds. Applied columns that have left the
basis are deleted in batches, which keeps the basis and shortens later steps.
"""

import highspy
import numpy as np
import swiglpk as glpk
from scipy.linalg import expm
from scipy.sparse import csc_array

from controller import Problem

BATCH = 0.05  # of the remaining columns


class Condensed:
    """For a constant plant with a point target. An input that can be negative gets two columns."""

    def __init__(self, problem: Problem) -> None:
        A, B, horizon = problem.model.A.at(0), problem.model.B.at(0), problem.horizon
        upper, lower = problem.input.upper.at(0), problem.input.lower.at(0)
        cost, both = problem.cost, lower < 0
        B, upper = np.hstack([B, -B[:, both]]), np.append(upper, -lower[both])
        weights = np.append(cost.fuel + cost.input, (cost.fuel - cost.input)[both])
        states, self.inputs = B.shape
        flow = expm(np.block([[A, B], [np.zeros((self.inputs, sum(B.shape)))]]) * horizon.period)
        self.F, self.G = flow[:states, :states], flow[:states, states:]
        self.transfer = np.empty((horizon.steps + 1, *problem.target.H.shape))
        self.transfer[-1] = problem.target.H
        for k in reversed(range(horizon.steps)):
            self.transfer[k] = self.transfer[k + 1] @ self.F
        # Impulses, not rates, are the variables: this keeps the matrix well scaled.
        self.matrix = np.hstack(list(self.transfer[1:] @ self.G)) / horizon.period
        self.cost = np.tile(weights, horizon.steps)
        self.upper = np.tile(upper, horizon.steps) * horizon.period
        self.target = problem.target.lower


class Peer:
    name: str

    def __init__(self, lp: Condensed) -> None:
        self.lp, self.period, self.applied, self.columns = lp, 0, 0, len(lp.cost)

    def warmed(self, x: np.ndarray) -> "Peer":
        self.solve(self.lp.target - self.lp.transfer[0] @ x)
        return self

    def step(self, x: np.ndarray) -> float | None:
        """The least cost from this state, or None if the target is out of reach."""
        if self.period:
            self.fix(self.applied, self.lp.inputs)
            self.applied += self.lp.inputs
        if self.applied > max(BATCH * self.columns, 30):
            deleted = self.delete_idle(self.applied)
            self.applied, self.columns = self.applied - deleted, self.columns - deleted
        cost = self.solve(self.lp.target - self.lp.transfer[self.period] @ x)
        self.period += 1
        return cost

    def fix(self, first: int, count: int) -> None:
        raise NotImplementedError

    def delete_idle(self, count: int) -> int:
        raise NotImplementedError

    def solve(self, wanted: np.ndarray) -> float | None:
        raise NotImplementedError


class Glpk(Peer):
    name = "GLPK"

    def __init__(self, lp: Condensed) -> None:
        super().__init__(lp)
        rows, columns = lp.matrix.shape
        self.model = model = glpk.glp_create_prob()
        glpk.glp_add_rows(model, rows)
        glpk.glp_add_cols(model, columns)
        places, entries = from_one(list(range(1, rows + 1))), glpk.doubleArray(rows + 1)
        for j in range(columns):
            glpk.glp_set_col_bnds(model, j + 1, glpk.GLP_DB, 0.0, lp.upper[j])
            glpk.glp_set_obj_coef(model, j + 1, lp.cost[j])
            for row in range(rows):
                entries[row + 1] = lp.matrix[row, j]
            glpk.glp_set_mat_col(model, j + 1, rows, places, entries)
        self.options = glpk_options()

    def __del__(self) -> None:
        glpk.glp_delete_prob(self.model)

    def fix(self, first: int, count: int) -> None:
        for j in range(first + 1, first + count + 1):
            glpk.glp_set_col_bnds(self.model, j, glpk.GLP_FX, 0.0, 0.0)

    def delete_idle(self, count: int) -> int:
        idle = [
            j for j in range(1, count + 1) if glpk.glp_get_col_stat(self.model, j) != glpk.GLP_BS
        ]
        glpk.glp_del_cols(self.model, len(idle), from_one(idle))
        return len(idle)

    def solve(self, wanted: np.ndarray) -> float | None:
        for row, value in enumerate(wanted.tolist(), 1):
            glpk.glp_set_row_bnds(self.model, row, glpk.GLP_FX, value, value)
        glpk.glp_simplex(self.model, self.options)
        solved = glpk.glp_get_status(self.model) == glpk.GLP_OPT
        return glpk.glp_get_obj_val(self.model) if solved else None


class Highs(Peer):
    name = "HiGHS"

    def __init__(self, lp: Condensed) -> None:
        super().__init__(lp)
        self.solver = solver = new_highs()
        rows, matrix = len(lp.matrix), csc_array(lp.matrix)
        solver.addRows(rows, np.zeros(rows), np.zeros(rows), 0, [], [], [])
        entries = (matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)
        solver.addCols(self.columns, lp.cost, 0 * lp.upper, lp.upper, *entries)

    def fix(self, first: int, count: int) -> None:
        for j in range(first, first + count):
            self.solver.changeColBounds(j, 0.0, 0.0)

    def delete_idle(self, count: int) -> int:
        idle = np.setdiff1d(np.arange(count), self.solver.getBasicVariables()[1])
        self.solver.deleteCols(len(idle), idle.astype(np.int32))
        return len(idle)

    def solve(self, wanted: np.ndarray) -> float | None:
        for row, value in enumerate(wanted.tolist()):
            self.solver.changeRowBounds(row, value, value)
        self.solver.run()
        solved = self.solver.getModelStatus() == highspy.HighsModelStatus.kOptimal
        return self.solver.getObjectiveValue() if solved else None


def glpk_options() -> glpk.glp_smcp:
    """The dual method with long steps. Plain pricing beats steepest edge on a few pivots."""
    options = glpk.glp_smcp()
    glpk.glp_init_smcp(options)
    options.msg_lev, options.meth, options.r_test = 0, glpk.GLP_DUAL, glpk.GLP_RT_FLIP
    options.pricing = glpk.GLP_PT_STD
    return options


def new_highs() -> highspy.Highs:
    solver = highspy.Highs()
    options = {"output_flag": False, "presolve": "off", "threads": 1, "solver": "simplex"}
    for option in options.items():
        solver.setOptionValue(*option)
    return solver


def from_one(numbers: list, kind: type = glpk.intArray) -> object:
    array = kind(len(numbers) + 1)
    for place, number in enumerate(numbers, 1):
        array[place] = number
    return array
