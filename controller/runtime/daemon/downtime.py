"""How long ago a message was saved. The wall clock cannot say: it may have been set since."""

import functools
import hashlib
import time
from pathlib import Path

from messaging.payloads.plant_messages import Uptime


def uptime() -> Uptime | None:
    """None on a system that does not tell one boot from another."""
    boot = _boot()
    return boot and Uptime(boot.boot, round(boot.seconds + time.monotonic(), 3))


def seconds_since(then: Uptime | None) -> float | None:
    """None unless it was on this machine, and since its last boot."""
    now = uptime()
    return max(now.seconds - then.seconds, 0.0) if now and then and now.boot == then.boot else None


@functools.cache
def _boot() -> Uptime | None:
    """With the uptime at which the monotonic clock read zero."""
    try:
        boot = hashlib.sha256(Path("/proc/sys/kernel/random/boot_id").read_bytes()).hexdigest()
        seconds = float(Path("/proc/uptime").read_text().split()[0])
        return Uptime(boot[:12], seconds - time.monotonic())
    except (OSError, ValueError, IndexError):
        return None
