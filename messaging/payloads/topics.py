"""The topics, and the names that may stand in them."""

import urllib.parse

NAME_RULE = "goes into topics; give 1 to 64 printable characters without / + or #"


def fits_a_topic(name: str) -> bool:
    return bool(name.strip()) and len(name) <= 64 and name.isprintable() and not {*name} & {*"/+#"}


def topic(name: str, kind: str) -> str:
    return f"opora/{name}/{kind}"


def parse_topic(where: str) -> tuple[str, str]:
    """The name and the kind, without any further level. Both are empty if it is not Opora's."""
    levels = where.split("/", 3)
    if len(levels) < 3 or levels[0] != "opora":
        return "", ""
    return levels[1], levels[2]


FLEET = "fleet"  # in topics, where a plant's name would be
TASK_TOPIC = topic(FLEET, "task")
COMMAND_TOPIC = topic(FLEET, "command")
REFUSAL_TOPIC = topic(FLEET, "refusal")
FLEET_STATUS_TOPIC = topic(FLEET, "status")
LAYOUT_TOPIC = topic(FLEET, "layout")
PROGRESS_TOPICS = topic(FLEET, "progress/+")


def progress_topic(task: str) -> str:
    """Characters with a meaning in topics are written as in a URL."""
    escaped = (urllib.parse.quote(c, safe="") if c in "/+#%" else c for c in task)
    return topic(FLEET, "progress/" + "".join(escaped))
