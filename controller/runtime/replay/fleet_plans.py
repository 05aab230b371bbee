"""A recording's plans, made again from the situations that they were made for."""

from dataclasses import dataclass, field

from controller.fleet.dispatch.replan import replan
from controller.fleet.setup import Setup, recorded_setup
from messaging.errors import InputError
from messaging.payloads.breach_words import key_of
from messaging.payloads.fleet_messages import Assignment, Breach
from messaging.recording.records import FleetRecord, MissionRecord, PlanRecord


@dataclass
class FleetRerun:
    setup: Setup | None = None
    assignments: int = 0
    plans: int = 0
    plans_changed: int = 0
    breaches: dict[tuple[str, ...], Breach] = field(default_factory=dict)  # each at its worst

    def take(self, record: FleetRecord) -> None:
        if isinstance(record, MissionRecord):
            self.setup = recorded_setup(record)
        elif isinstance(record, Breach):
            self.breaches[key_of(record)] = record
        elif not isinstance(record, PlanRecord):
            self.assignments += isinstance(record, Assignment)
        elif (
            self.setup
            and {*record.situation.vehicles, *record.situation.lost} <= self.setup.airframes.keys()
        ):
            self.plans += 1
            if replan(self.setup, record.situation) != record.routes:
                self.plans_changed += 1
        else:
            raise InputError(
                f"the plan at t = {record.situation.t:g} fits no mission; it is damaged"
            )
