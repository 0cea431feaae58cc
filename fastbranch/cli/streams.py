"""Standard output and error that cannot stop a command, so that its files are always written."""

import errno
import io
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout, suppress
from typing import Any, TextIO, cast

from fastbranch.storage.atomic import writing

# The reader has left, as `head` does, and so wants no more. Windows reports that as EINVAL.
_READER_LEFT = (errno.EPIPE, errno.EINVAL)


class _Forgiving:
    """A stream that drops all that follows a failed write, and keeps the error."""

    def __init__(self, stream: TextIO) -> None:
        if isinstance(stream, io.TextIOWrapper):  # a narrow encoding gets \u03b2 for a beta
            stream.reconfigure(errors="backslashreplace")
        self._stream = stream
        self.error: OSError | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        with self._keeping_errors():
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        with self._keeping_errors():
            self._stream.flush()

    @contextmanager
    def _keeping_errors(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.error = self.error or error
            # Python flushes once more as it exits, which would fail in the same way.
            with suppress(OSError), open(os.devnull, "w") as nowhere:
                os.dup2(nowhere.fileno(), self._stream.fileno())


@contextmanager
def forgiving(stream: TextIO | None, is_stderr: bool = False) -> Iterator[None]:
    """Let the work finish whatever becomes of `sys.stdout` or `sys.stderr`.

    Results that were lost, as on a full disk, are an `InputError` at the end. Lost notes are not.
    """
    with ExitStack() as stack:
        # A stream is None if it was closed before the command began.
        safe = _Forgiving(stream or stack.enter_context(open(os.devnull, "w")))
        redirect = redirect_stderr if is_stderr else redirect_stdout
        stack.enter_context(redirect(cast(TextIO, safe)))
        has_own_error = False
        try:
            yield
        except (Exception, KeyboardInterrupt):  # not SystemExit, with which every command ends
            has_own_error = True
            raise
        finally:
            safe.flush()
            is_lost = safe.error and safe.error.errno not in _READER_LEFT and not is_stderr
            if is_lost and not has_own_error:
                with writing("standard output"):
                    raise cast(OSError, safe.error)
