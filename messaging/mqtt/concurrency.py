"""Running coroutines side by side, and stopping them on a signal."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Callable, Coroutine
from typing import Any, TypeVar

from messaging.mqtt import stop_signals

Result = TypeVar("Result")


@contextlib.asynccontextmanager
async def alongside(*jobs: Coroutine[Any, Any, Any]) -> AsyncIterator[None]:
    """Run jobs during the block. If one fails, the block stops and that error is raised."""
    try:
        async with asyncio.TaskGroup() as group:
            tasks = [group.create_task(job) for job in jobs]
            yield
            for task in tasks:
                task.cancel()
    except ExceptionGroup as errors:
        raise errors.exceptions[0] from None


def run_until_signalled(job: Coroutine[Any, Any, Result]) -> Result | None:
    """SIGTERM, SIGHUP and Ctrl-C cancel the job, which may tidy up. Then the result is None."""
    with contextlib.ExitStack() as stack, asyncio.Runner() as runner:
        loop = runner.get_loop()
        task = loop.create_task(job)

        def cancel(heard: Callable[[], None]) -> None:
            try:
                loop.call_soon_threadsafe(task.cancel)
                loop.call_soon_threadsafe(heard)
            except RuntimeError:  # the loop has just closed
                heard()
            if task.done():
                heard()

        stack.enter_context(stop_signals.cancelling(cancel))
        with contextlib.suppress(asyncio.CancelledError):
            return loop.run_until_complete(task)
        return None
