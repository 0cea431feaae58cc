"""The one error that bad input raises."""


class InputError(ValueError):
    """A file, model or option cannot be used. The message names the cause."""
