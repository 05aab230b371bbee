"""One key of the mission, eased by so many steps."""

from abc import ABC, abstractmethod
from collections.abc import Iterable

from controller.tasking.advice.amounts import Amounts
from controller.tasking.mission.plan import Change
from controller.tasking.routing.draft import Draft


class Relaxation(ABC):
    """`limits` are the changes worth probing, of which `whole` counts as 100%."""

    helps_others = True  # so that better tasks may use it up

    def __init__(self, key: str, amounts: Amounts, limits: Iterable[float], whole: float) -> None:
        self.key, self.amounts, self._whole = key, amounts, whole
        self.probes = sorted({amounts.steps_within(limit) for limit in limits if limit > 0} - {0})

    def relative_size(self, steps: int) -> float:
        return self.amounts.size(steps) / self._whole

    @abstractmethod
    def applied(self, draft: Draft, steps: int) -> Draft | None:
        """The same routes under the change; None if the file would be refused with it."""

    @abstractmethod
    def change(self, draft: Draft, steps: int, waiting: int) -> Change:
        """In the advice for the task that is `waiting`."""
