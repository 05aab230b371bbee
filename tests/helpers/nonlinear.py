"""Nonlinear problems, and an independent MPC for them: multiple shooting in CasADi, by IPOPT.

It reads the problem's sections as text, and shares no parser, integrator or solver with Opora.
"""

import ast
import functools
import operator
from pathlib import Path

import casadi as ca
import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import least_squares

from controller import Problem, load_problem

CONFIGS = Path(__file__).parents[2] / "configs"

VAN_DER_POL = {
    "model": {"states": ["a", "b"], "inputs": ["u"], "dynamics": ["(1 - b^2) * a - b + u", "a"]},
    "horizon": {"period": 0.1, "duration": 3},
    "start": {"state": [0, 1]},
    "input": {"lower": -1, "upper": 1},
    "track": {"R": 1},
    "limit": {"H": [[1, 0]], "lower": -0.25},
    "simulation": {"duration": 10},
}
FOUR_TANKS = {
    "model": {
        "states": ["h1", "h2", "h3", "h4"],
        "inputs": ["v1", "v2"],
        "dynamics": [
            "(0.071 * (sqrt(1962 * h3) - sqrt(1962 * h1)) + 0.43 * 3.14 * v1) / 28",
            "(0.057 * (sqrt(1962 * h4) - sqrt(1962 * h2)) + 0.34 * 3.29 * v2) / 32",
            "(0.66 * 3.29 * v2 - 0.071 * sqrt(1962 * h3)) / 28",
            "(0.57 * 3.14 * v1 - 0.057 * sqrt(1962 * h4)) / 32",
        ],
    },
    "horizon": {"period": 5, "duration": 150},
    "start": {"state": [5, 15, 1, 1]},
    "input": {"lower": 0, "upper": 10},
    "track": {"C": [[1, 0, 0, 0], [0, 1, 0, 0]], "reference": [12.6, 13], "R": 0.1},
    "limit": {"lower": 0.2, "upper": [20, 20, 9, 9]},
    "simulation": {"duration": 750},
}


def plant(states, *dynamics, inputs="u", start=0, bound=1, duration=2):
    """It is to be brought to zero."""
    return Problem(
        model={"states": states.split(), "inputs": inputs.split(), "dynamics": list(dynamics)},
        horizon={"period": 0.1, "duration": duration},
        start={"state": start},
        input={"lower": -bound, "upper": bound},
        track={"R": 0.1},
    )


def five_plants():
    """With exact states, no disturbance, and no angle that wraps."""
    examples = {
        name: load_problem(CONFIGS / f"{name}.toml").replace(
            model={"angles": None}, estimator=None, simulation={"noise": None, "disturbance": None}
        )
        for name in ("cart-pole", "car", "reactor")
    }
    return examples | {"four tanks": Problem(**FOUR_TANKS), "Van der Pol": Problem(**VAN_DER_POL)}


_OPERATORS = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
}
_SPELT = {"abs": "fabs", "min": "fmin", "max": "fmax"}


def in_casadi(text, names):
    def walk(node):
        match node:
            case ast.Constant(value):
                return value
            case ast.Name(name):
                return names[name]
            case ast.BinOp(left, op, right):
                return _OPERATORS[type(op)](walk(left), walk(right))
            case ast.UnaryOp(op, operand):
                return _OPERATORS[type(op)](walk(operand))
        return getattr(ca, _SPELT.get(node.func.id, node.func.id))(*map(walk, node.args))

    return walk(ast.parse(" ".join(str(text).split()).replace("^", "**"), mode="eval").body)


class Model:
    """A problem whose signals, bounds and reference are constants."""

    def __init__(self, problem, substeps=4):
        self.problem, model, self.period = (
            problem,
            problem.sections["model"],
            problem.horizon.period,
        )
        self.n, self.m = len(model["dynamics"]), len(model["inputs"])
        self.x, self.u = x, u = ca.SX.sym("x", self.n), ca.SX.sym("u", self.m)
        names = {"pi": np.pi, **problem.sections.get("signals", {})}
        names |= zip(
            problem.state_names + problem.input_names, ca.vertsplit(ca.vertcat(x, u)), strict=True
        )
        self.slope = ca.vertcat(*(in_casadi(text, names) for text in model["dynamics"]))
        self.f, self.is_discrete = ca.Function("f", [x, u], [self.slope]), model.get("discrete")
        end, h = x, self.period / substeps
        for _ in range(substeps):
            k1 = self.f(end, u)
            k2 = self.f(end + h / 2 * k1, u)
            k3 = self.f(end + h / 2 * k2, u)
            end = end + h / 6 * (k1 + 2 * k2 + 2 * k3 + self.f(end + h * k3, u))
        self.step = self.f if self.is_discrete else ca.Function("step", [x, u], [end])
        limits = problem.limits
        self.rows = ca.SX(ca.sparsify(ca.DM(limits.H)) @ x + ca.sparsify(ca.DM(limits.D)) @ u)
        for row, formula in problem.limit_formulas.items():
            self.rows[row] = in_casadi(formula.text, names)
        self.limits = ca.Function("limits", [x, u], [self.rows])
        self.has_input = np.array([ca.depends_on(row, u) for row in ca.vertsplit(self.rows)], bool)
        self.lower, self.upper = (bound[0] for bound in problem.first_bounds)

    @functools.cached_property
    def pull(self):
        track, n = self.problem.track, self.n
        if track.input is not None:
            return track.input.constant

        def residual(z):
            rest = self.f(z[:n], z[n:]).full().ravel() - z[:n] * bool(self.is_discrete)
            error = track.C @ z[:n] - track.reference.constant
            return np.concatenate([rest * self.period, 1e-3 * error, 1e-9 * z[n:]])

        start = self.problem.start
        x = start + np.linalg.pinv(track.C) @ (track.reference.constant - track.C @ start)
        guess = np.append(x, np.clip(1e-3, self.lower, self.upper))
        return least_squares(residual, guess, method="lm", x_scale="jac", xtol=1e-15, ftol=1e-15).x[
            n:
        ]

    def state_cost(self, x, is_last=False, turns=0.0):
        track = self.problem.track
        if not track:
            return ca.dot(self.problem.cost.terminal, x) * is_last
        error = track.C @ x - track.reference.constant - turns
        weight = track.terminal if is_last and track.terminal is not None else track.Q
        return self.period * ca.bilin(weight, error, error)

    def input_cost(self, u, size):
        """`size` stands for |u|."""
        cost, track = self.problem.cost, self.problem.track
        total = ca.dot(cost.input, u) + ca.dot(cost.fuel, size) + ca.dot(cost.effort, u * u)
        return self.period * (
            total + (ca.bilin(track.R, u - self.pull, u - self.pull) if track else 0)
        )

    def turns(self, x):
        """By which the reference is nearest to this state."""
        track = self.problem.track
        turn = self.problem.angles.turns(track.C)
        return turn * np.round(
            (track.C @ x - track.reference.constant) / np.where(turn, turn, np.inf)
        )

    def advance(self, x, u):
        if self.is_discrete:
            return self.f(x, u).full().ravel()
        ends = solve_ivp(
            lambda t, x: self.f(x, u).full().ravel(),
            (0, self.period),
            x,
            "LSODA",
            rtol=1e-10,
            atol=1e-12,
        )
        return ends.y[:, -1]

    def fly(self, decide, steps=None, pushes=None):
        """The states, the cost and the worst miss of a limit, in closed loop."""
        x, cost, miss, limits = [self.problem.start], 0.0, 0.0, self.problem.limits
        for k in range(steps or self.problem.scenario.steps):
            u = np.array(decide(x[-1]))
            x.append(self.advance(x[-1], u) + (0 if pushes is None else pushes[k]))
            cost += float(self.input_cost(u, np.abs(u)))
            if self.problem.track:
                cost += float(self.state_cost(x[-1], turns=self.turns(x[-1])))
            before, after = (self.limits(one, u).full().ravel() for one in x[-2:])
            values = np.where(self.has_input, before, after)
            miss = max([miss, *(values - limits.upper), *(limits.lower - values)])
        return np.array(x), cost, miss


class Mpc:
    """Solved to convergence in each period, from the last plan and its multipliers, shifted."""

    def __init__(self, model, solver="ipopt", tolerance=1e-8):
        self.model, problem, n, m = model, model.problem, model.n, model.m
        self.stages = stages = problem.horizon.steps
        has_fuel, limits = bool(problem.cost.fuel.any()), problem.limits
        self.width = width = n + m * (1 + has_fuel)
        z, start = ca.SX.sym("z", width * stages + n), ca.SX.sym("start", n)
        cost, rows = 0, []
        for k in range(stages + 1):
            x, is_last = z[k * width :][:n], k == stages
            u = ca.SX.zeros(m) if is_last else z[k * width + n :][:m]
            if not is_last:
                size = z[k * width + n + m :][:m] if has_fuel else u
                rows.append((z[(k + 1) * width :][:n] - model.step(x, u), 0, 0))
                rows += [(ca.vertcat(size - u, size + u), 0, np.inf)] * has_fuel
                cost += model.input_cost(u, size)
            if k:
                cost += model.state_cost(x, is_last)
            else:
                rows.append((x - start, 0, 0))
            for row in np.flatnonzero(np.where(model.has_input, not is_last, k > 0)):
                rows.append((model.limits(x, u)[row], limits.lower[row], limits.upper[row]))
        if len(problem.target):
            rows.append((problem.target.H @ x, problem.target.lower, problem.target.upper))
        lbg, ubg = (
            np.concatenate([np.broadcast_to(row[side], row[0].numel()) for row in rows])
            for side in (1, 2)
        )
        free, more = np.full(n, np.inf), np.full(width - n - m, np.inf)
        lbx = np.append(np.tile(np.concatenate([-free, model.lower, -more]), stages), -free)
        ubx = np.append(np.tile(np.concatenate([free, model.upper, more]), stages), free)
        self.bounds = {"lbg": ca.DM(lbg), "ubg": ca.DM(ubg), "lbx": ca.DM(lbx), "ubx": ca.DM(ubx)}
        nlp = {"x": z, "p": start, "f": cost, "g": ca.vertcat(*(row[0] for row in rows))}
        own = {"print_level": 0, "tol": tolerance, "max_iter": 1000}
        options = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False}
        self.cold = ca.nlpsol("cold", "ipopt", nlp, options | {"ipopt": own | {"sb": "yes"}})
        if solver == "fatrop":
            options |= {"structure_detection": "auto", "equality": (lbg == ubg).tolist()}
            own |= {"mu_init": 1e-4}
        else:
            pushes = ("bound_push", "mult_bound_push", "slack_bound_push")
            own |= {"sb": "yes", "warm_start_init_point": "yes", "mu_init": 1e-6}
            own |= {f"warm_start_{push}": 1e-8 for push in pushes}
        self.warm = ca.nlpsol("warm", solver, nlp, options | {solver: own})
        self._rows_per_stage = n + 2 * m * has_fuel + len(limits)
        self.restart()

    def restart(self):
        """Makes the first plan, from the one that stays at the start."""
        problem, rest = self.model.problem, np.zeros(self.width)
        rest[: self.model.n + self.model.m] = np.append(problem.start, problem.start_input)
        guess = np.append(np.tile(rest, self.stages), problem.start)
        self._keep(self.cold(x0=guess, p=problem.start, **self.bounds), 0)
        self.has_converged = self.cold.stats()["success"]
        return self

    def __call__(self, x):
        self._keep(self.warm(p=x, **self.guess, **self.bounds), 1)
        return self.plan[self.model.n :][: self.model.m]

    def _keep(self, result, shift):
        self.plan, self.cost = result["x"].full().ravel(), float(result["f"])
        own, of_rows = shift * self.width, shift * self._rows_per_stage
        self.guess = {
            "x0": _shifted(self.plan, own, 0),
            "lam_x0": _shifted(result["lam_x"].full().ravel(), own, 0),
            "lam_g0": result["lam_g"].full().ravel(),
        }
        first = self.model.n + self.model.has_input.sum() + self.model.n
        self.guess["lam_g0"] = _shifted(self.guess["lam_g0"], of_rows, first, 2 * of_rows)


def _shifted(values, by, head, tail=0):
    """The head and the tail stay, as they are laid out differently."""
    stop = len(values) - tail
    values = values.copy()
    values[head : stop - by] = values[head + by : stop]
    return values
