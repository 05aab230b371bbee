"""The methods `cbba` and `contract-net`: every vehicle's agent, in rounds, in one process."""

import math

import numpy as np
from scipy.sparse.csgraph import connected_components

from controller.tasking.auctions.cbba import Cbba
from controller.tasking.auctions.contract_net import ContractNet
from controller.tasking.auctions.market import Market, check_suits, typical_leg
from controller.tasking.auctions.peers import Negotiator, Peers
from controller.tasking.methods.greedy import out_of_time
from controller.tasking.methods.outcome import MethodOutcome, SearchBudget, Unsuited
from controller.tasking.mission.mission import Mission
from controller.tasking.routing.draft import Draft
from messaging.payloads.auction_messages import Claims, Holding, Talk
from plant.arrays import AnyArray

_TIMEOUT_ROUNDS = 4


def negotiators(
    method: str, mission: Mission, silence: float = math.inf, deadline: float = math.inf
) -> list[Negotiator]:
    names, leg = [vehicle.id for vehicle in mission.vehicles], typical_leg(mission)
    sides = (
        (Market(mission, k, leg, deadline=deadline), Peers(me, names, silence, 0))
        for k, me in enumerate(names)
    )
    if method == "cbba":
        return [Cbba(market, peers, 0) for market, peers in sides]
    return [ContractNet(market, peers, 0, _TIMEOUT_ROUNDS) for market, peers in sides]


def merged(mission: Mission, agents: list[Negotiator]) -> Draft:
    """One draft of everyone's routes. A task that two still claim stays with the first."""
    draft = Draft(mission)
    for vehicle, agent in enumerate(agents):
        own = agent.draft.without(agent.draft.served.keys() & draft.served.keys()) or Draft(mission)
        for task, (option, visits) in own.served.items():
            draft.accept(task, option, visits)
        draft.reroute(vehicle, own.routes[vehicle])
    draft.retime()
    return draft


def cbba(mission: Mission, budget: SearchBudget) -> MethodOutcome:
    links = _links(mission)
    if connected_components(links)[0] > 1:
        raise Unsuited("cbba", "a fleet.radio_range that leaves the bases in separate groups")
    return _negotiate("cbba", mission, links, budget)


def contract_net(mission: Mission, budget: SearchBudget) -> MethodOutcome:
    if not (links := _links(mission)).all():
        raise Unsuited("contract-net", "a fleet.radio_range within which not all bases lie")
    return _negotiate("contract-net", mission, links, budget)


def _links(mission: Mission) -> AnyArray:
    bases = slice(mission.base(0), mission.base(len(mission.vehicles)))
    return mission.metres[bases, bases] <= mission.fleet.radio_range


def _negotiate(
    method: str, mission: Mission, links: AnyArray, budget: SearchBudget
) -> MethodOutcome:
    check_suits(method, mission)
    agents = negotiators(method, mission, deadline=budget.deadline)
    by_name = {vehicle.id: agent for vehicle, agent in zip(mission.vehicles, agents, strict=True)}
    rounds, messages, quiet = 0, 0, 0
    said: list[object] = []
    while quiet < 2 and budget.left:
        sent, rounds = [agent.tick(rounds) for agent in agents], rounds + 1
        messages += _deliver(sent, by_name, links, rounds, budget)
        before, said = said, [list(map(_gist, talk)) for talk in sent]
        quiet = quiet + 1 if said == before and not any(agent.busy for agent in agents) else 0
    agreed, draft = quiet >= 2 and budget.left, merged(mission, agents)
    if agreed:
        outcome = MethodOutcome(draft, "agreed among the vehicles")
    else:
        outcome = out_of_time(mission, budget, "the vehicles agreed", draft)
    outcome.counts = {"rounds": rounds, "messages": messages}
    return outcome


def _deliver(
    sent: list[list[Talk]],
    by_name: dict[str, Negotiator],
    links: AnyArray,
    now: int,
    budget: SearchBudget,
) -> int:
    """Each message to its addressee, or else to all in range. Returns how many there were."""
    agents, count = list(by_name.values()), 0
    for sender, talk in enumerate(sent):
        if not budget.left:
            break
        neighbours = [agents[k] for k in np.flatnonzero(links[sender]) if k != sender]
        for message in talk:
            count += 1
            for agent in [by_name[message.to]] if hasattr(message, "to") else neighbours:
                agent.receive(message, now)
    return count


def _gist(message: Talk) -> object:
    """Without the stamps, which change in every round."""
    if isinstance(message, Claims):
        return message.claims
    return message.tasks if isinstance(message, Holding) else message
