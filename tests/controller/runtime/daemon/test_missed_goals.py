import asyncio
import math
import time
from types import SimpleNamespace

import pytest

from controller.runtime.daemon.plant.missed_goals import MissedGoals
from messaging.mqtt.broker import Broker
from messaging.mqtt.persistent_session import Delivery


@pytest.mark.parametrize(
    "payload, is_heard_just_after, at_once, in_the_end",
    [
        (b'{"goal": [1]}', True, 0, 0),
        (b'{"goal": [1]}', False, 0, 1),
        (b'{"cancel": true}', False, 1, 1),
    ],
)
def test_a_goal_that_looks_stale_waits_for_its_live_copy(
    payload, is_heard_just_after, at_once, in_the_end
):
    taken = []
    server = SimpleNamespace(
        session=SimpleNamespace(name="p"),
        link=SimpleNamespace(connected=True),
        goal_at=-math.inf,
        take_goal=lambda *goal: taken.append(goal),
    )

    async def deliver():
        message = SimpleNamespace(topic="opora/p/goal", payload=payload, retained=False)
        MissedGoals(Broker("127.0.0.1", 1), [server])._take(
            Delivery(message, backlog=True, stale=True)
        )
        assert len(taken) == at_once
        if is_heard_just_after:
            server.goal_at = time.monotonic()
        await asyncio.sleep(0.3)

    asyncio.run(deliver())
    assert taken == [(payload, True)] * in_the_end
