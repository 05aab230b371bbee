"""A flight that cruises at its speed limit for over half of its 600 periods, in a changing wind.

The peers get the sparse form, with the states as variables. The limit is then a plain bound,
where the condensed form would have 600 dense rows.
"""

import highspy
import numpy as np
import swiglpk as glpk
from scipy import sparse

from benchmarks.peers import from_one, glpk_options, new_highs
from benchmarks.steps import measured_states
from benchmarks.timing import compare, heading
from controller import Controller, Problem

PROBLEM = Problem(
    model={"A": [[0, 1], [0, -0.1]], "B": [[0], [1]]},
    horizon={"period": 0.05, "duration": 30},
    start={"state": [-125, 0]},
    input={"lower": -2, "upper": 2},
    cost={"fuel": 1},
    target={"lower": 0, "upper": 0},
    limit={"H": [[0, 1]], "lower": -5, "upper": 5},
    simulation={"disturbance": [0, "0.2 * sin(0.7 * t) * (t < 24)"]},
)
PER_PERIOD, BATCH = 4, 30  # variables: push, brake, then the next position and speed


class Sparse:
    """Applied periods are cut loose from the rest, and deleted in batches."""

    def __init__(self) -> None:
        steps, period = PROBLEM.horizon.steps, PROBLEM.horizon.period
        (self.F,), (G,) = PROBLEM.model.transitions(np.array([0, period]))
        now, before = np.hstack([-G, G, np.eye(2)]), np.hstack([np.zeros((2, 2)), -self.F])
        matrix = sparse.kron(sparse.eye(steps), now) + sparse.kron(sparse.eye(steps, k=-1), before)
        lower, upper = np.tile([0, 0, -np.inf, -5], steps), np.tile([2, 2, np.inf, 5], steps)
        lower[-2:] = upper[-2:] = 0
        self.applied, self.started = 0, False
        self.build(sparse.csc_array(matrix), np.tile([period, period, 0, 0], steps), lower, upper)
        self.solve(0, self.F @ PROBLEM.start)

    def step(self, x: np.ndarray) -> float | None:
        if self.started:
            self.cut_loose(self.applied)
            self.applied += 1
        if self.applied == BATCH:
            self.delete(BATCH)
            self.applied = 0
        self.started = True
        return self.solve(2 * self.applied, self.F @ x)


class SparseHighs(Sparse):
    def build(self, matrix, cost, lower, upper) -> None:
        self.solver, zeros = new_highs(), np.zeros(matrix.shape[0])
        self.solver.addRows(len(zeros), zeros, zeros, 0, [], [], [])
        entries = (matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)
        self.solver.addCols(len(cost), cost, lower, upper, *entries)

    def cut_loose(self, period: int) -> None:
        for j in range(PER_PERIOD * period, PER_PERIOD * (period + 1)):
            self.solver.changeColBounds(j, 0.0, 0.0)
        for row in (2 * period, 2 * period + 1):
            self.solver.changeRowBounds(row, 0.0, 0.0)

    def delete(self, periods: int) -> None:
        self.solver.deleteCols(
            PER_PERIOD * periods, np.arange(PER_PERIOD * periods, dtype=np.int32)
        )
        self.solver.deleteRows(2 * periods, np.arange(2 * periods, dtype=np.int32))

    def solve(self, row: int, free: np.ndarray) -> float | None:
        for k, value in enumerate(free.tolist()):
            self.solver.changeRowBounds(row + k, value, value)
        self.solver.run()
        solved = self.solver.getModelStatus() == highspy.HighsModelStatus.kOptimal
        return self.solver.getObjectiveValue() if solved else None


class SparseGlpk(Sparse):
    def build(self, matrix, cost, lower, upper) -> None:
        self.model, self.options = glpk.glp_create_prob(), glpk_options()
        glpk.glp_add_rows(self.model, matrix.shape[0])
        glpk.glp_add_cols(self.model, len(cost))
        for row in range(matrix.shape[0]):
            glpk.glp_set_row_bnds(self.model, row + 1, glpk.GLP_FX, 0.0, 0.0)
        for j in range(len(cost)):
            kind = glpk.GLP_FX if lower[j] == upper[j] else glpk.GLP_DB
            glpk.glp_set_col_bnds(
                self.model, j + 1, kind if upper[j] < np.inf else glpk.GLP_FR, lower[j], upper[j]
            )
            glpk.glp_set_obj_coef(self.model, j + 1, cost[j])
            part = slice(*matrix.indptr[j : j + 2])
            places = from_one((matrix.indices[part] + 1).tolist())
            entries = from_one(matrix.data[part].tolist(), glpk.doubleArray)
            glpk.glp_set_mat_col(self.model, j + 1, len(matrix.data[part]), places, entries)

    def cut_loose(self, period: int) -> None:
        for j in range(PER_PERIOD * period, PER_PERIOD * (period + 1)):
            glpk.glp_set_col_bnds(self.model, j + 1, glpk.GLP_FX, 0.0, 0.0)
        for row in (2 * period, 2 * period + 1):
            glpk.glp_set_row_bnds(self.model, row + 1, glpk.GLP_FX, 0.0, 0.0)

    def delete(self, periods: int) -> None:
        """GLPK does not mend a basis by itself."""
        rows, columns = range(1, 2 * periods + 1), range(1, PER_PERIOD * periods + 1)
        basic = sum(glpk.glp_get_row_stat(self.model, row) == glpk.GLP_BS for row in rows)
        basic += sum(glpk.glp_get_col_stat(self.model, j) == glpk.GLP_BS for j in columns)
        glpk.glp_del_cols(self.model, len(columns), from_one(list(columns)))
        glpk.glp_del_rows(self.model, len(rows), from_one(list(rows)))
        for row in (1, 2):  # a basic state that led into these rows is gone; their slacks stand in
            if basic > len(rows) and glpk.glp_get_row_stat(self.model, row) != glpk.GLP_BS:
                glpk.glp_set_row_stat(self.model, row, glpk.GLP_BS)
                basic -= 1

    def solve(self, row: int, free: np.ndarray) -> float | None:
        for k, value in enumerate(free.tolist(), 1):
            glpk.glp_set_row_bnds(self.model, row + k, glpk.GLP_FX, value, value)
        if glpk.glp_simplex(self.model, self.options):
            glpk.glp_std_basis(self.model)
            glpk.glp_simplex(self.model, self.options)
        solved = glpk.glp_get_status(self.model) == glpk.GLP_OPT
        return glpk.glp_get_obj_val(self.model) if solved else None


def binding() -> None:
    states = measured_states(PROBLEM)
    solvers = {"Opora": lambda: Controller(PROBLEM).step}
    solvers |= {"GLPK": lambda: SparseGlpk().step, "HiGHS": lambda: SparseHighs().step}
    heading()
    compare(f"At the limit in {sum(x[1] > 4.98 for x in states)} of 600 periods", solvers, states)
