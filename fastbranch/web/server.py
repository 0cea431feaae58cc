"""Starting the page, and leaving nothing behind when it stops."""

from __future__ import annotations

import logging
import secrets
import signal
import socket
import tempfile
import threading
import webbrowser
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path

from werkzeug.serving import make_server

from fastbranch.errors import InputError
from fastbranch.web.guard import LOOPBACK
from fastbranch.web.project import Desk
from fastbranch.web.views import make_app

_SECRET_BYTES = 24  # far beyond guessing
# The last comes when a terminal's window is closed. A job in the background ignores the first.
_ENDING_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP")


def serve(port: int, opens_browser: bool, announce: Callable[[str], None]) -> None:
    """Serve the page until the process is told to stop. Port 0 stands for any free one."""
    try:
        listener = socket.create_server((LOOPBACK, port))
    except OSError as error:
        raise InputError(f"cannot use port {port}: {error.strerror}; leave out --port") from None
    port, secret = listener.getsockname()[1], secrets.token_urlsafe(_SECRET_BYTES)
    logging.getLogger("werkzeug").setLevel(logging.ERROR)  # or it would log every request
    for name in _ENDING_SIGNALS:
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.default_int_handler)
    with (
        suppress(KeyboardInterrupt),
        listener,
        tempfile.TemporaryDirectory(prefix="fastbranch-", ignore_cleanup_errors=True) as folder,
        closing(Desk(Path(folder))) as desk,
    ):
        app = make_app(desk, port, secret)
        server = make_server(LOOPBACK, port, app, threaded=True, fd=listener.fileno())
        address = f"http://{LOOPBACK}:{port}/{secret}/"
        announce(address)
        if opens_browser:  # some browsers do not return until they are closed
            threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()
        server.serve_forever()
