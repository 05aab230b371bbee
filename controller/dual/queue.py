"""The heap that yields a dual step's breakpoints in order."""

from controller.dual.program import Queue
from controller.jit.compiler import inlined, kernel

# An item is 4 * index + one of these.
COLUMN, ROW, NODE = range(3)


@inlined
def offer(queue: Queue, step: float, item: int, drop: float) -> None:
    """Queue a breakpoint at which the slope falls by `drop`, unless it cannot be reached."""
    if step <= queue.ceiling:
        if drop >= queue.slope:
            queue.ceiling = step
        _push(queue, step, item)


@kernel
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


@kernel
def pop(queue: Queue) -> tuple[float, int]:
    steps, items = queue.steps, queue.items
    nearest = steps[0], items[0]
    queue.size -= 1
    size = queue.size
    step, item = steps[size], items[size]
    place, child = 0, 1
    while child < size:
        if child + 1 < size and steps[child + 1] < steps[child]:
            child += 1
        if step <= steps[child]:
            break
        steps[place], items[place] = steps[child], items[child]
        place, child = child, 2 * child + 1
    steps[place], items[place] = step, item
    return nearest
