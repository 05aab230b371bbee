"""Broken rules at the top of a summary."""

from collections.abc import Sequence

from messaging.payloads.breach_words import in_words
from messaging.payloads.fleet_messages import Breach

_MOST_SHOWN = 12


def breach_alerts(breaches: Sequence[Breach]) -> list[tuple[str, str]]:
    words = [in_words(breach) for breach in breaches[:_MOST_SHOWN]]
    if len(breaches) > _MOST_SHOWN:
        words.append(f"and {len(breaches) - _MOST_SHOWN:,} more; see --json")
    return [("RULE BROKEN", text) for text in words]
