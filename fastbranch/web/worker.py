"""A process that does the page's long work, one job after another.

It reads functions from standard input, and writes `Step`s and then an `Ending` to standard output.
Both are pickles, which pass only between the server and its own children.
"""

from __future__ import annotations

import logging
import os
import pickle
import sys
import traceback
from collections.abc import Callable
from typing import Any, NamedTuple

from fastbranch.errors import FitError, InputError

DONE, REFUSED, FAILED, CANCELLED = "done", "refused", "failed", "cancelled"


class Step(NamedTuple):
    """How far a job has come. The total is 0 if that is not known."""

    label: str
    done: int = 0
    total: int = 0


class Ending(NamedTuple):
    """How a job ended, with its result or else a message."""

    state: str
    result: Any = None
    message: str = ""


Tell = Callable[[Step], None]
Work = Callable[[Tell], Any]


def bar(tell: Tell, label: str) -> Callable[[int, int], None]:
    """Begin a step, and give the function that `api` calls with its progress."""
    tell(Step(label))
    return lambda done, total: tell(Step(label, done, total))


def main(server: int) -> None:
    """Work until the server, which has this process number, closes the pipe or dies."""
    from fastbranch import helpers

    helpers.watch_parent(server)
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # so that a stray print spoils no answer
    logging.getLogger("fastbranch").addHandler(logging.StreamHandler())  # for its warnings

    def send(message: Step | Ending) -> None:
        answers.write(pickle.dumps(message))
        answers.flush()

    while True:
        try:
            work = pickle.load(sys.stdin.buffer)
        except EOFError:
            return
        send(_attempt(work, send))


def _attempt(work: Work, tell: Tell) -> Ending:
    try:
        return Ending(DONE, work(tell))
    except (InputError, FitError) as error:
        return Ending(REFUSED, message=str(error))
    except MemoryError:
        return Ending(FAILED, message="there is not enough memory for this")
    except Exception as error:
        traceback.print_exc()
        cause = f"{type(error).__name__}: {error}"
        return Ending(FAILED, message=f"this failed ({cause}); the terminal shows where")
