"""Ctrl-C that works even while Python cannot hear it, as when LLVM is compiling."""

import os
import signal
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

_GRACE = 1.5  # seconds in which the command may stop in good order
_SHOW_CURSOR = b"\x1b[?25h\n"  # a progress bar hides it
_STDERR = 2  # the file descriptor


@contextmanager
def prompt_interrupts() -> Iterator[None]:
    """End the process shortly after Ctrl-C, unless it has ended by itself."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    # Python writes each signal's number to this socket at once, even while the main thread is busy.
    listener, sender = socket.socketpair()
    sender.setblocking(False)
    previous = signal.set_wakeup_fd(sender.fileno(), warn_on_full_buffer=False)
    threading.Thread(target=_watch, args=[listener], daemon=True).start()
    try:
        yield
    finally:
        signal.set_wakeup_fd(previous)
        sender.close()


def _watch(listener: socket.socket) -> None:
    """Wait for Ctrl-C, and end the process once the grace is over."""
    with listener:
        while signals := listener.recv(64):
            if signal.SIGINT in signals:
                time.sleep(_GRACE)
                if os.isatty(_STDERR):
                    os.write(_STDERR, _SHOW_CURSOR)
                os._exit(128 + signal.SIGINT)
