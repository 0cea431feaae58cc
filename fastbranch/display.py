"""How a result shows itself at a prompt and in a notebook.

Python and notebooks ask the object itself, but its sentences and tables are made in `report`, which
the object's own package may not import. So each class only names the function that makes them.
"""

import importlib
from typing import Any


class ShownInNotebooks:
    """A base class. Give it `shown_by="module.function"`, for a function in `fastbranch.report`.

    That function takes the object, and returns a list of `report.sections.Section`.
    """

    _shown_by = ""  # not annotated, or saved results would be taken to have such a field

    def __init_subclass__(cls, shown_by: str = "") -> None:
        if shown_by:
            cls._shown_by = shown_by

    def _repr_html_(self) -> str:
        return "".join(section.html() for section in sections_of(self))


class Displayed(ShownInNotebooks):
    """The same, also at a prompt. A dataclass needs `repr=False` to keep that."""

    def __repr__(self) -> str:
        return "\n\n".join(section.text() for section in sections_of(self))


def sections_of(shown: Any) -> Any:
    """The sections of an object of one of those classes."""
    module, function = shown._shown_by.split(".")  # noqa: SLF001
    return getattr(importlib.import_module(f"fastbranch.report.{module}"), function)(shown)
