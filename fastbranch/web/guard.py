"""Who may use the page: only a browser on this machine that was given its address.

Any site that the user visits can make their browser send requests to this machine, and other users
of the machine can send them directly. The secret is part of every path. A cookie would not do,
since browsers send it to every port of a host.
"""

from __future__ import annotations

import hmac

from flask import Request, Response

LOOPBACK = "127.0.0.1"
# The page may load nothing from elsewhere, send nothing elsewhere, and appear in no other page.
POLICY = (
    "default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'self'; "
    "connect-src 'self'; form-action 'self'; base-uri 'none'"
)
_HEADERS = {
    "Content-Security-Policy": f"{POLICY}; frame-ancestors 'none'",
    "Referrer-Policy": "same-origin",  # which keeps the secret from other sites
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


def refusal(request: Request, port: int, secret: str) -> Response | None:
    """The answer to a request that may not go further; None for one that may."""
    suffixes = [f":{port}", *[""] * (port == 80)]  # browsers leave out the usual port
    hosts = [name + suffix for name in (LOOPBACK, "localhost") for suffix in suffixes]
    host = request.headers.get("Host", "").lower()
    is_own_origin = request.headers.get("Origin", f"http://{host}") == f"http://{host}"
    is_own_site = request.headers.get("Sec-Fetch-Site", "none") in ("same-origin", "none")
    given = request.path.split("/")[1].encode(errors="replace")
    if host not in hosts:
        cause = "This page answers only at this machine's own address."
    elif not (is_own_origin and is_own_site):
        cause = "This page takes no requests from other pages."
    elif not hmac.compare_digest(given, secret.encode()):
        cause = "This address lacks the secret, which changes at every start."
    else:
        return None
    advice = "Copy the whole address that `fastbranch serve` printed into the browser."
    return Response(f"{cause} {advice}\n", 403, mimetype="text/plain")


def protected(response: Response) -> Response:
    """A response with the headers that tell the browser what it must not do."""
    response.headers.update(_HEADERS)
    return response
