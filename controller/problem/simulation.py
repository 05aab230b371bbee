"""The [simulation] and [campaign] sections, which the controller never sees."""

from dataclasses import dataclass

from controller.config.section import Section
from controller.problem.angles import Angles
from controller.problem.horizon import MOST_PERIODS, Horizon
from controller.problem.inputs import read_delay
from controller.problem.model import read_true_model
from plant.arrays import Array
from plant.events import GoalChange
from plant.models.nonlinear import Model
from plant.simulation.scenario import Scenario


def read_scenario(
    root: Section,
    *,
    horizon: Horizon,
    model: Model,
    variables: tuple[str, ...],
    C: Array,
    goal_size: int,
    start: Array,
    start_input: Array,
    delay: float,
    angles: Angles,
) -> Scenario:
    """The arguments are the controller's own, which the true plant may differ from."""
    keys = "A B offset dynamics start duration disturbance noise delay dropout seed goal"
    section = root.section("simulation", keys)
    per_state = ((model.states, "state"),)
    goals = []
    for item in section.sections("goal", "time goal arrive_in"):
        if not goal_size:
            raise item.error("goal", "has no rows to set; add a [target] section or [track]")
        arrive_in = item.positive("arrive_in") if "arrive_in" in item else None
        wanted = item.array("goal", ((goal_size, "output" if "track" in root else "target row"),))
        goals.append(GoalChange(wanted, arrive_in, item.number("time", 0.0)))
    return Scenario(
        model=read_true_model(section, horizon, model, variables),
        C=C,
        turn=angles.turns(C),
        period=horizon.period,
        steps=section.periods("duration", horizon.period, 100 * MOST_PERIODS, horizon.steps),
        start=section.array("start", per_state, start),
        start_input=start_input,
        disturbance=section.signal(
            "disturbance", per_state, horizon.period, horizon.array_length, 0.0
        ),
        noise=section.array("noise", ((len(C), "measurement"),), 0.0, least=0.0),
        delay=read_delay(section, model, delay),
        dropout=section.number("dropout", 0.0, most=1.0),
        seed=section.whole("seed", 0, least=0, most=2**53),
        goals=tuple(sorted(goals, key=lambda goal: goal.t)),
    )


@dataclass(frozen=True)
class Spread:
    """How far a campaign's runs stray from the simulation: uniformly, either way."""

    start: Array
    disturbance: Array  # a constant, added to the simulation's own
    model_error: Array  # relative, for every entry in each state's row of A and B, or summand
    noise: float  # relative

    @staticmethod
    def read(root: Section, states: int) -> "Spread":
        section = root.section("campaign", "start disturbance model_error noise")
        keys = ("start", "disturbance", "model_error")
        start, disturbance, error = (section.array(k, ((states, "state"),), 0.0, 0.0) for k in keys)
        if (error >= 1).any():
            raise section.error("model_error", "is a share below 1; write 0.2 for 20%")
        return Spread(start, disturbance, error, section.number("noise", 0.0, most=1.0))
