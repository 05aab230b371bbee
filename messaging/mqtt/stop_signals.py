"""Ending on SIGTERM, SIGHUP or Ctrl-C, whatever the main thread is doing.

Python runs a handler only between the main thread's instructions, and an exception from it is
lost in a destructor or in a callback from C. So a thread of its own hears the signals.
"""

import atexit
import contextlib
import os
import signal
import socket
import threading
from collections.abc import Callable, Iterator

ANSWER_SECONDS = 2.0  # after which an event loop is taken to be busy, as with compiling
_TIDY_SECONDS = 30.0
_FAILED, _INTERRUPTED = 1, 130

Cancel = Callable[[Callable[[], None]], None]  # calls its argument once the job has heard

_last_calls: list[Callable[[], None]] = []
_listener: "_SignalListener | None" = None


def catch() -> None:
    """From now on a signal ends the process: at once, unless a job can be cancelled."""
    global _listener
    _listener = _listener or _SignalListener()


def release() -> None:
    """The command is over."""
    global _listener
    if _listener:
        _listener.close()
    _listener = None


@contextlib.contextmanager
def cancelling(cancel: Cancel) -> Iterator[None]:
    """Around a job that tidies up. What follows the job is left to finish too."""
    is_caught = _listener is not None
    catch()
    assert _listener
    _listener.cancel = cancel
    try:
        yield
    finally:
        _listener.cancel = lambda heard: heard()
        if not is_caught:
            release()


@contextlib.contextmanager
def before_exit(call: Callable[[], None]) -> Iterator[None]:
    """If a signal ends the process within the block, another thread calls this first."""
    _last_calls.append(call)
    try:
        yield
    finally:
        _last_calls.remove(call)


class _SignalListener:
    def __init__(self) -> None:
        self.cancel: Cancel | None = None
        self._heard, self._over = threading.Event(), threading.Event()
        numbers = [signal.SIGTERM, signal.SIGINT]
        if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
            numbers.append(signal.SIGHUP)  # `nohup` has it ignored
        self._reader, self._writer = socket.socketpair()
        self._writer.setblocking(False)
        self._wakeup = signal.set_wakeup_fd(self._writer.fileno(), warn_on_full_buffer=False)
        self._handlers = {number: signal.signal(number, lambda *_: None) for number in numbers}
        self._thread = threading.Thread(target=self._listen, name="signals", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._over.set()
        self._heard.set()
        signal.set_wakeup_fd(self._wakeup)
        self._writer.close()
        self._thread.join()
        self._reader.close()
        for number, handler in self._handlers.items():
            signal.signal(number, handler)
            atexit.register(signal.signal, number, signal.SIG_IGN)  # the exit code stands

    def _listen(self) -> None:
        """Only the first signal counts. A second would cut the tidying short."""
        while received := self._reader.recv(1):
            if received[0] in self._handlers:
                self._stop(received[0])
                return

    def _stop(self, number: int) -> None:
        if self.cancel is None:
            _exit(_INTERRUPTED if number == signal.SIGINT else 0)
        else:
            self.cancel(self._heard.set)
        if not self._heard.wait(ANSWER_SECONDS):
            _exit(0)
        if not self._over.wait(_TIDY_SECONDS):
            _exit(_FAILED)


def _exit(code: int) -> None:
    try:
        for call in _last_calls[::-1]:
            call()
    finally:
        os._exit(code)
