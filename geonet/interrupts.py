"""Ctrl-C, at the times when stopping at once would throw work away."""

import logging
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

log = logging.getLogger("geonet")


class SaveAbandoned(KeyboardInterrupt):
    """There was an answer, but a second Ctrl-C came before it was saved."""


@contextmanager
def handled_by(handler: Callable[..., Any]) -> Iterator[None]:
    """Unless the program has a handler of its own, or this is not its main thread."""
    ours = (
        threading.current_thread() is threading.main_thread()
        and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    )
    if ours:
        signal.signal(signal.SIGINT, handler)
    try:
        yield
    finally:
        if ours:
            signal.signal(signal.SIGINT, signal.default_int_handler)


@contextmanager
def finishing() -> Iterator[None]:
    """A first Ctrl-C lets the work end, and only a second abandons it."""
    pressed: list[bool] = []

    def note(*_: object) -> None:
        if pressed:
            raise SaveAbandoned
        pressed.append(True)
        log.info("Saving the plan first. Press Ctrl-C again to abandon it.")

    with handled_by(note):
        yield
