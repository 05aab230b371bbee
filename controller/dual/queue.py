"""The heap that yields a dual step's breakpoints in order."""

import math

from controller.dual.program import Queue
from controller.jit.compiler import inlined

# An item is 4 * index + one of these.
COLUMN, ROW, NODE = range(3)


@inlined
def offer(queue: Queue, step: float, item: int, drop: float) -> None:
    """Queue a breakpoint at which the slope falls by `drop`, unless it cannot be reached."""
    if step <= queue.ceiling:
        if drop >= queue.slope:
            queue.ceiling = step
        if queue.newest_item >= 0:
            _push(queue, queue.newest_step, queue.newest_item)
        queue.newest_step, queue.newest_item = step, item


@inlined
def clear(queue: Queue, slope: float, noise: float) -> None:
    queue.size, queue.newest_item = 0, -1
    queue.slope, queue.ceiling, queue.noise = slope, math.inf, noise


@inlined
def is_empty(queue: Queue) -> bool:
    return queue.size == 0 and queue.newest_item < 0


@inlined
def _push(queue: Queue, step: float, item: int) -> None:
    steps, items, place = queue.steps, queue.items, queue.size
    queue.size += 1
    while place > 0:
        parent = (place - 1) >> 1
        if steps[parent] <= step:
            break
        steps[place], items[place] = steps[parent], items[parent]
        place = parent
    steps[place], items[place] = step, item


@inlined
def pop(queue: Queue) -> tuple[float, int]:
    steps, items = queue.steps, queue.items
    step, item, queue.newest_item = queue.newest_step, queue.newest_item, -1
    if item < 0:
        queue.size -= 1
        step, item = steps[queue.size], items[queue.size]
    size = queue.size
    if size == 0 or step <= steps[0]:
        return step, item
    nearest = steps[0], items[0]
    place, child = 0, 1
    while child < size:
        child += (child + 1 < size) & (steps[min(child + 1, size - 1)] < steps[child])
        if step <= steps[child]:
            break
        steps[place], items[place] = steps[child], items[child]
        place, child = child, 2 * child + 1
    steps[place], items[place] = step, item
    return nearest
