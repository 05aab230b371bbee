"""Why no plan can be begun, in the user's own terms."""

import numpy as np

from controller.problem.problem import Problem
from controller.solvers.nonlinear.nonlinear_program import NonlinearProgram
from controller.solvers.nonlinear.runge_kutta import TOO_STIFF, RightSide
from messaging.errors import InputError
from plant.models.nonlinear import NonlinearModel
from plant.models.state_formula import Point


def failure_at_start(problem: Problem, p: NonlinearProgram, dynamics: RightSide) -> InputError:
    """`p` has failed to linearise the plan that stays at the start."""
    node, model = p.linear.failed_at, problem.model
    values, t = p.z[node, p.formulas.place[: p.states + p.inputs]], node * problem.horizon.period
    named = {"limit.formula": list(problem.limit_formulas.values())}
    if isinstance(model, NonlinearModel):
        named = {model.key: list(model.formulas), **named}
    for key, formulas in named.items():
        for formula in formulas:
            with np.errstate(all="ignore"):
                if np.isfinite(formula(Point(np.float64(t), values))):
                    continue
            at = [f"{formula.variables[k]} = {values[k]:g}" for k in sorted(formula.used)]
            return InputError(
                f"{key}: {formula.text!r:.60} has no finite value at {', '.join(at):.200}"
                f"{f', t = {t:g}' if formula.varies else ''}; mend it, or [start]"
            )
    key = "model.dynamics" if isinstance(model, NonlinearModel) else "model.A"
    if p.progress.failure != TOO_STIFF:
        return InputError(
            f"{key}: cannot be followed for one period from start.state, as it or its derivative "
            "is not finite on the way; look for a singularity, or shorten horizon.period"
        )
    state, rate = _fastest_mode(p, dynamics)
    if rate * problem.horizon.period < 100:
        return InputError(
            f"{key}: changes too fast within one period to be integrated; smooth its jumps, as by "
            "tanh in place of sign, or shorten horizon.period"
        )
    name = problem.state_names[state]
    return InputError(
        f"{key}: too stiff, as {name} has a time constant of {1 / rate:.2g} s; put its steady "
        f"value in place of {name}, or bring horizon.period below {500 / rate:.1g}"
    )


def _fastest_mode(p: NonlinearProgram, model: RightSide) -> tuple[int, float]:
    """The state that takes most part in it, and its rate."""
    n = p.states
    lane = int(np.argmax(p.integrator.outcome))
    jacobian = np.zeros((n, n + p.inputs))
    jacobian[model.row, model.column] = model.tape.registers[model.tape.outputs[n:], lane]
    rates, shapes = np.linalg.eig(np.nan_to_num(jacobian[:, :n]).clip(-1e100, 1e100))
    mode = int(np.argmax(np.abs(rates)))
    parts = np.abs(shapes[:, mode] * np.linalg.pinv(shapes)[mode])
    return int(np.argmax(parts)), float(abs(rates[mode]))
