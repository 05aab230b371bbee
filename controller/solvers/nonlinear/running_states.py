"""States that need not rest for the reference to be held, as a car's place among hills or the
charge of its battery. They are taken to be where the plan has them."""

from controller.solvers.jit.compiler import kernel
from controller.solvers.jit.dense import copy
from controller.solvers.jit.lanes import LANES, splat, store
from controller.solvers.nonlinear.gauss_newton import ANYWHERE, RESTS, RUNS_ON, size_of
from controller.solvers.nonlinear.nonlinear_program import NonlinearProgram
from controller.solvers.nonlinear.steady_trial import BEYOND_BOUNDS, HOME, begin, try_from_here
from controller.solvers.nonlinear.tape import run

_HARDLY = 0.02  # of its way to rest, within a horizon
_ASIDE, _OTHER_INPUT = 0.1, 1e-8  # of their reach


@kernel
def find_running(p: NonlinearProgram, row: int, enough: float) -> None:
    """The slow states are brought to rest one by one, and those that cannot be run on. The second
    round knows them, and so is not misled by a rest that needs one of them at a special place.
    A misfit up to `enough` holds the reference. Merely to keep within the bounds, only the
    slowest run on."""
    steady = p.steady
    steady.has_running = 1
    for s in range(p.states):
        steady.role[s] = RESTS
        steady.planned[s] += _ASIDE * size_of(p, s)  # so that none is at a special place by chance
    for _ in range(2):
        _free_slow_states(p, row, 1.0 if enough == BEYOND_BOUNDS else _HARDLY)
        for s in steady.may_run:
            if steady.role[s] == ANYWHERE:
                steady.role[s] = RESTS
                steady.role[s] = RESTS if _is_held(p, row, enough) else RUNS_ON
    is_held, steady.has_running = _is_held(p, row, enough), 0
    for s in range(p.states):
        steady.role[s] = steady.role[s] if is_held else RESTS
        steady.planned[s] -= _ASIDE * size_of(p, s)
        steady.has_running |= steady.role[s] == RUNS_ON
    steady.searches += not steady.has_running


@kernel
def find_lingering(p: NonlinearProgram, row: int) -> None:
    """`steady.z` is at rest. A state runs on even so if it would hardly come nearer to that by
    itself, and needs another input meanwhile: a motor's heat, or a boat's heading in a wind."""
    steady, model, size = p.steady, p.integrator.dynamics, len(p.steady.z)
    horizon = (p.last - p.first) * (1.0 if model.discrete else p.schedule.period)
    copy(steady.best, steady.z, size)
    for s in range(p.states):
        steady.role[s] = RESTS
    found = 0
    for s in steady.may_run:
        planned, away = steady.planned[s], _ASIDE * size_of(p, s)
        copy(steady.z, steady.best, size)
        steady.role[s], steady.has_running, steady.planned[s] = RUNS_ON, 1, steady.best[s] + away
        is_held = try_from_here(p, row) <= BEYOND_BOUNDS
        slope = model.tape.registers[model.tape.outputs[s], 0] - steady.z[s] * model.discrete
        lingers = is_held and abs(slope) * horizon < _HARDLY * away and _only_inputs_differ(p)
        steady.role[s], steady.planned[s] = RUNS_ON if lingers else RESTS, planned
        if lingers:
            found = 1
            copy(steady.z, steady.best, size)
            try_from_here(p, row)
            copy(steady.best, steady.z, size)
    copy(steady.z, steady.best, size)
    steady.has_running = steady.lingers = found


@kernel
def _only_inputs_differ(p: NonlinearProgram) -> bool:
    """From `steady.best`. A rest that is far from it, as with a quaternion of another length, says
    nothing of the plant."""
    steady, differs = p.steady, False
    for a in range(len(steady.z)):
        change = abs(steady.z[a] - steady.best[a]) / size_of(p, a)
        if a < p.states and change > 2.0 * _ASIDE:
            return False
        differs |= a >= p.states and change > _OTHER_INPUT
    return differs


@kernel
def _free_slow_states(p: NonlinearProgram, row: int, share: float) -> None:
    """Those that by themselves go less than this share of their way to rest in a horizon."""
    steady, model = p.steady, p.integrator.dynamics
    r, seconds = model.tape.registers, 1.0 if model.discrete else p.schedule.period
    begin(p, row, HOME)
    for a in range(len(steady.z)):
        store(r, a * LANES, splat(steady.z[a]))
    run(model.tape, 0)
    for s in steady.may_run:
        rate = -1.0 if model.discrete else 0.0
        for entry in range(len(model.row)):
            if model.row[entry] == s and model.column[entry] == s:
                rate += r[model.tape.outputs[p.states + entry], 0]
        if steady.role[s] == RESTS and abs(rate) * seconds * (p.last - p.first) < share:
            steady.role[s] = ANYWHERE


@kernel
def _is_held(p: NonlinearProgram, row: int, enough: float) -> bool:
    for start in range(HOME, 2):
        begin(p, row, start)
        if try_from_here(p, row) <= enough:
            return True
    return False
