"""The relays that bring some sorties up to the demanded shares of link and of contact."""

from collections.abc import Sequence
from typing import NamedTuple

from controller.tasking.mission.links import LinkStates, link_states
from controller.tasking.mission.mission import Mission
from controller.tasking.mission.plan import Sortie
from controller.tasking.mission.tracks import tracks_of
from controller.tasking.relays.posts import networks, unlinked_pieces
from controller.tasking.relays.staffing import Staffing
from plant.arrays import Array

_SPARE_SHARE = 0.03  # that a plan for a flight aims at beyond the demand
_ROUNDING = 1e-7  # seconds
_MOST_VAIN_CHAINS = 2


class RelayPlan(NamedTuple):
    """Shortfalls are the seconds of link or contact that are missing."""

    sorties: list[tuple[Sortie, ...]]  # each vehicle's, with the relays' among them
    link_shortfalls: list[float]
    contact_shortfall: float
    wished: float  # the sum of both, with the spare share
    late: float = 0.0  # seconds by which a relay could not be at its post in time

    @property
    def shortfall(self) -> float:
        return sum(self.link_shortfalls) + self.contact_shortfall

    @property
    def is_enough(self) -> bool:
        return self.shortfall <= _ROUNDING


def plan_relays(
    mission: Mission, working: list[tuple[Sortie, ...]], tracks: list[list[Array]]
) -> RelayPlan:
    """The first that is found to be enough, or else the one that comes nearest."""
    states = link_states(mission, tracks)
    best = bare = _judged(mission, working, states)
    if best.wished <= _ROUNDING:
        return best
    tallies, _ = states.tallies(mission)
    aim = _aim(mission, mission.least_link)
    lacking = [k for k, tally in enumerate(tallies) if tally.share < aim]
    if bare.contact_shortfall or not (lacking and mission.station):
        lacking = list(range(len(working)))
    needed = max(sum(bare.link_shortfalls), bare.contact_shortfall)
    if mission.terrain or not mission.least_link:  # a part of a chain may then be enough
        needed = 0.0
    for network in networks(mission, unlinked_pieces(mission, states, tracks, lacking)):
        vain = 0
        for shifts in network.growing(needed):
            staffing = Staffing(mission, working)
            staffing.staff(shifts)
            sorties = list(map(tuple, staffing.sorties))
            states = link_states(mission, _tracks(mission, sorties, working, tracks))
            found = _judged(mission, sorties, states)._replace(late=staffing.late)
            if found.wished <= _ROUNDING:
                return found
            if _rank(found) < _rank(best):
                best = found
            elif (vain := vain + 1) == _MOST_VAIN_CHAINS:
                break
            if staffing.is_short:
                break
    return best


def _rank(plan: RelayPlan) -> tuple[float, float]:
    return 0.0 if plan.is_enough else plan.shortfall, plan.wished


def _aim(mission: Mission, share: float) -> float:
    return min(share + _SPARE_SHARE, 1.0) if share and mission.climbs else share


def _tracks(
    mission: Mission,
    sorties: Sequence[tuple[Sortie, ...]],
    working: Sequence[tuple[Sortie, ...]],
    known: list[list[Array]],
) -> list[list[Array]]:
    return [
        known[k] if own == working[k] else tracks_of(mission, k, own)
        for k, own in enumerate(sorties)
    ]


def _judged(mission: Mission, sorties: list[tuple[Sortie, ...]], states: LinkStates) -> RelayPlan:
    links, contact = states.tallies(mission)
    wished = sum(link.shortfall(_aim(mission, mission.least_link)) for link in links)
    return RelayPlan(
        sorties,
        [link.shortfall(mission.least_link) for link in links],
        contact.shortfall(mission.least_contact),
        wished + contact.shortfall(_aim(mission, mission.least_contact)),
    )
