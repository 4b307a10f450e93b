"""Ctrl-C and SIGTERM, which drop the batch in hand and are then put off until a job has saved its work."""

import contextlib
import contextvars
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]
_Value = TypeVar("_Value")
_received: contextvars.ContextVar[Sequence[int]] = contextvars.ContextVar("received", default=())
_may_drop = contextvars.ContextVar("may_drop", default=False)


class Dropped(KeyboardInterrupt):
    """Says that a signal has ended some work, which has given nothing."""


def unless_stopped(work: Callable[[], _Value]) -> _Value:
    """Does work that a deferred signal need not wait for, and raises `Dropped` if one comes."""
    received = _received.get()
    try:
        _may_drop.set(True)
        if not received:
            value = work()
    except Exception:
        # A user's decoder may turn the interruption into an error, or swallow it and give a wrong answer.
        if not received:
            raise
    finally:
        _may_drop.set(False)
    if received:
        raise Dropped
    return value


@contextlib.contextmanager
def deferred_signals() -> Iterator[Callable[[], bool]]:
    """Yields a function that says whether to stop. The signal takes its usual effect when the block ends.

    A second signal is not put off.
    """
    received: list[int] = []
    usual = {number: signal.getsignal(number) for number in _SIGNALS}
    if threading.current_thread() is not threading.main_thread():
        usual = {}
    usual = {number: handler for number, handler in usual.items() if handler not in (None, signal.SIG_IGN)}

    def restore() -> None:
        for number, handler in usual.items():
            signal.signal(number, handler)

    def note(number: int, _frame: object) -> None:
        received.append(number)
        restore()
        if _may_drop.get():
            raise Dropped

    token = _received.set(received)
    for number in usual:
        signal.signal(number, note)
    try:
        yield lambda: bool(received)
    finally:
        restore()
        _received.reset(token)
    if received:
        signal.raise_signal(received[0])
        # The program's own handler has returned, but the job is unfinished and must not look otherwise.
        raise KeyboardInterrupt
