"""Keeping users' text harmless wherever it is shown."""

import re

_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: str) -> str:
    """Spell out the control characters that a terminal or a plot would obey."""
    return _CONTROL.sub(lambda match: ascii(match.group())[1:-1], text)
