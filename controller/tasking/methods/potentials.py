"""The method `potentials`: from bases to zones, each vehicle to one task and back."""

import functools

import numpy as np

from controller.tasking.methods.outcome import MethodOutcome, OutOfTime, SearchBudget, refuse
from controller.tasking.methods.reach import can_chain, round_trips
from controller.tasking.methods.transportation import Cell, Transportation
from controller.tasking.mission.mission import Mission
from controller.tasking.routing.draft import Draft
from plant.arrays import AnyArray

_SPARE = ""  # the name of the row that stands for missing vehicles, and the column for idle ones


def potentials(mission: Mission, budget: SearchBudget) -> MethodOutcome:
    refuse("potentials", mission, {"teams"})
    options = [task.options[0] for task in mission.tasks]
    durations = np.array([option.duration for option in options])
    trips = np.array([round_trips(mission, kind[0], durations) for kind in mission.kinds])
    supply = np.array([len(kind) for kind in mission.kinds])
    demand = np.array([option.vehicles for option in options], int)
    worth = np.array([option.value for option in options]) / demand
    demand[(supply @ np.isfinite(trips) < demand) | (worth == 0)] = 0
    leaders = [mission.vehicles[kind[0]] for kind in mission.kinds]
    rows = [*(v.id if mission.has_layers else v.entry for v in leaders), _SPARE]
    columns = [*(task.id for task in mission.tasks), _SPARE]
    transport = Transportation(len(rows), len(columns), _earlier_cells(budget, rows, columns))
    send = functools.partial(_send, transport, trips, worth, supply, deadline=budget.deadline)
    try:
        flows = send(demand)
        bound, dropped = float(flows.sum(axis=0) @ worth), False
        while len(partial := _partly_served(flows, demand)):
            demand[partial[np.argmin(worth[partial])]] = 0  # part of a team earns nothing
            flows, dropped = send(demand), True
    except TimeoutError:
        raise OutOfTime from None
    note, chains = "each vehicle to one task and back", can_chain(mission)
    if chains:
        note += "; longer tours may do better"
    elif dropped:
        note += "; teams that could not be filled were dropped one by one"
    return MethodOutcome(
        _draft_of(mission, flows),
        note,
        optimal=not (dropped or chains),
        bound=None if chains else bound,
        counts={"pivots": transport.pivots},
        support=frozenset((rows[row], columns[column]) for row, column in transport.support),
    )


def _earlier_cells(budget: SearchBudget, rows: list[str], columns: list[str]) -> list[Cell]:
    """What is left of the support of the plan to begin from."""
    earlier = budget.start.support if budget.start else ()
    return [(rows.index(r), columns.index(c)) for r, c in earlier if r in rows and c in columns]


def _partly_served(flows: AnyArray, demand: AnyArray) -> AnyArray:
    sent = flows.sum(axis=0)
    return np.flatnonzero((sent > 0) & (sent < demand))


def _draft_of(mission: Mission, flows: AnyArray) -> Draft:
    draft, idle = Draft(mission), [iter(kind) for kind in mission.kinds]
    for task in np.flatnonzero(flows.sum(axis=0)).tolist():
        draft.accept(task, mission.tasks[task].options[0])
        for kind in np.repeat(np.arange(len(idle)), flows[:, task]):
            draft.reroute(next(idle[kind]), [[draft.first_job[task]]])
    draft.retime()
    return draft


def _send(
    transport: Transportation,
    trips: AnyArray,
    worth: AnyArray,
    supply: AnyArray,
    demand: AnyArray,
    deadline: float,
) -> AnyArray:
    """Vehicles of each kind to each task: for most value, and then for least effort."""
    able = np.pad(np.isfinite(trips), (0, 1), constant_values=True)
    amounts = np.append(supply, demand.sum()), np.append(demand, supply.sum())
    # Sets of seats that can be filled form a matroid, so only the order of their worths matters.
    # As ranks they are whole numbers, and one rank can outweigh any effort without rounding.
    rank = np.unique(worth, return_inverse=True)[1] + 1
    effort = np.where(np.isfinite(trips), trips, 0.0)
    outweighs = 1 + supply.sum() * effort.max(initial=0.0)
    cost = np.where(able, np.pad(effort - outweighs * rank, (0, 1)), outweighs)
    transport.solve(cost, *amounts, deadline)
    flows = np.zeros(able.shape, int)
    for cell, flow in transport.flows.items():
        flows[cell] = flow
    return flows[:-1, :-1]
