"""acados's real-time iteration, where it is installed: its `acados_template` must be importable,
and ACADOS_SOURCE_DIR set."""

import contextlib
import importlib.util
import io
import os
import tempfile
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np

from tests.helpers.nonlinear import Model

_OPEN = 1e8  # stands for an infinite bound


def is_installed() -> bool:
    """With its template renderer, which it would otherwise download."""
    renderer = Path(os.environ.get("ACADOS_SOURCE_DIR", "")) / "bin" / "t_renderer"
    return renderer.is_file() and importlib.util.find_spec("acados_template") is not None


class Acados:
    """One iteration a period, from the shifted last plan. The first plan is IPOPT's."""

    def __init__(self, model: Model, first_plan: np.ndarray) -> None:
        from acados_template import AcadosOcpSolver

        self._model, self._stages = model, model.problem.horizon.steps
        nodes = np.append(first_plan, np.zeros(model.m)).reshape(self._stages + 1, -1)
        self._first = {"x": nodes[:, : model.n].ravel(), "u": nodes[:-1, model.n :].ravel()}
        self._folder = tempfile.TemporaryDirectory()
        with contextlib.chdir(self._folder.name), contextlib.redirect_stdout(io.StringIO()):
            self._solver = AcadosOcpSolver(self._description(), verbose=False)
        self.restart()

    def restart(self) -> "Acados":
        self._solver.reset()
        for name, values in self._first.items():
            self._solver.set_flat(name, values)
        return self

    def __call__(self, x: np.ndarray) -> np.ndarray:
        solver = self._solver
        u = solver.solve_for_x0(x, fail_on_nonzero_status=False, print_stats_on_failure=False)
        for name, width in (("x", self._model.n), ("u", self._model.m)):
            values = solver.get_flat(name)
            solver.set_flat(name, np.append(values[width:], values[-width:]))
        return u

    def _description(self) -> Any:
        from acados_template import AcadosOcp

        model, problem, ocp = self._model, self._model.problem, AcadosOcp()
        track, limits, n, m = problem.track, problem.limits, model.n, model.m
        ocp.model.name = f"plant_{id(self)}"
        ocp.model.x, ocp.model.u, ocp.model.f_expl_expr = model.x, model.u, model.slope
        cost, outputs = ocp.cost, len(track.C)
        cost.cost_type = cost.cost_type_e = "LINEAR_LS"
        cost.Vx, cost.Vx_e = np.pad(track.C, ((0, m), (0, 0))), np.array(track.C)
        cost.Vu = np.pad(np.eye(m), ((outputs, 0), (0, 0)))
        cost.W = 2 * np.block(
            [[track.Q, np.zeros((outputs, m))], [np.zeros((m, outputs)), track.R]]
        )
        cost.W_e = 2 * model.period * (track.Q if track.terminal is None else track.terminal)
        cost.yref_e = np.array(track.reference.constant)
        cost.yref = np.append(cost.yref_e, model.pull)
        rows = ocp.constraints
        rows.x0 = problem.start[:n].copy()
        rows.idxbu, rows.lbu, rows.ubu = np.arange(m), model.lower.copy(), model.upper.copy()
        lower, upper = (np.clip(bound, -_OPEN, _OPEN) for bound in (limits.lower, limits.upper))
        for stage, used in (
            ("", np.full(len(limits), True)),
            ("_0", model.has_input),
            ("_e", ~model.has_input),
        ):
            if used.any():
                formulas = ca.vertcat(*(model.rows[row] for row in np.flatnonzero(used)))
                setattr(ocp.model, f"con_h_expr{stage}", formulas)
                setattr(rows, f"lh{stage}", lower[used])
                setattr(rows, f"uh{stage}", upper[used])
        options = ocp.solver_options
        options.N_horizon, options.tf = self._stages, problem.horizon.duration
        options.nlp_solver_type, options.hessian_approx = "SQP_RTI", "GAUSS_NEWTON"
        options.integrator_type, options.hpipm_mode = "ERK", "SPEED_ABS"
        options.qp_solver, options.qp_solver_cond_N = "PARTIAL_CONDENSING_HPIPM", self._stages // 5
        return ocp
