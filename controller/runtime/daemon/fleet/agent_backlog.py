"""Which of the messages that waited for an agent the other agents have already taken."""

from collections import defaultdict

from messaging.payloads.fleet_messages import TaskProgress


class AgentBacklog:
    """They took a task's messages up to the one that its progress has last. That shows only when
    it comes, so the earlier ones are put aside until then, or until the backlog is over."""

    def __init__(self) -> None:
        self._aside: dict[str, list[tuple[bytes, str]]] = defaultdict(list)
        self._unknown: set[str] = set()

    def keeps(self, name: str, known: TaskProgress | None, payload: bytes, receipt: str) -> bool:
        """False for a message that is to be taken now."""
        if not (known and known.receipts) or name in self._unknown:
            self._unknown.add(name)
            return False
        aside, receipts = self._aside[name], known.receipts
        follows_on = not aside or len(receipts) == 1 or aside[-1][1] in receipts
        if receipt == receipts[-1] and follows_on:
            aside.clear()
        else:
            aside.append((payload, receipt))
        return True

    def end(self) -> list[bytes]:
        """Those that none has taken."""
        left = [payload for aside in self._aside.values() for payload, _ in aside]
        self._aside.clear()
        self._unknown.clear()
        return left
