"""Broken rules in words."""

from messaging.payloads.fleet_messages import Breach

FENCE, CEILING, TERRAIN = "the fence", "the ceiling", "the terrain's clearance"


def in_words(breach: Breach) -> str:
    vehicle, by, when = breach.vehicle, breach.by, f"at {breach.t:,.0f} s"
    if breach.rule == "clearance":
        return f"{vehicle} and {breach.what} were {by:.2f} m closer than the clearance {when}"
    if breach.rule == "endurance":
        return f"{vehicle} flew for {by:,.1f} s beyond its endurance"
    if breach.rule == "link":
        return f"{vehicle} was linked for {by:,.0f} s less than datalink.share asks"
    if breach.rule == "contact":
        return f"the station was in contact for {by:,.0f} s less than station.contact asks"
    side = {FENCE: "outside", CEILING: "above", TERRAIN: "under"}.get(breach.what, "inside")
    return f"{vehicle} was {by:.2f} m {side} {breach.what} {when}"


def key_of(breach: Breach) -> tuple[str, ...]:
    """Two vehicles that were too close both tell of it."""
    pair = breach.vehicle, breach.what
    return breach.rule, *(sorted(pair) if breach.rule == "clearance" else pair)
