"""What a cell can do.

To add a kind of reaction, add a row to `KINDS` and list it in the docstring of `Reaction`.
`compiled.py` turns the row into the tables that the kernels read, so they need no change. The
other steps are in docs/contributing.md.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from fastbranch.errors import InputError


class _Kind(NamedTuple):
    """What one event does to the numbers of cells. The kernels allow changes from -1 to 2."""

    symbol: str  # begins the default names of the rate and of the drug effect
    parent_change: int  # in the number of cells of the reacting cell's own type
    target_change: int  # in the number of cells of the type `to`; 0 if the kind takes no `to`
    effect: str  # how a drug acts on the rate: "cytostatic", "cytotoxic" or "transition"


KINDS = {
    # A -> A + A
    "division": _Kind(symbol="alpha", parent_change=1, target_change=0, effect="cytostatic"),
    # A -> nothing
    "death": _Kind(symbol="beta", parent_change=-1, target_change=0, effect="cytotoxic"),
    # A -> B, where B is a dead cell that may still be counted
    "remains": _Kind(symbol="beta", parent_change=-1, target_change=1, effect="cytotoxic"),
    # A -> A + B
    "asymmetric": _Kind(symbol="nu", parent_change=0, target_change=1, effect="transition"),
    # A -> B
    "switch": _Kind(symbol="mu", parent_change=-1, target_change=1, effect="transition"),
    # A -> B + B
    "generation": _Kind(symbol="alpha", parent_change=-1, target_change=2, effect="cytostatic"),
}


def hill_names(stem: object) -> tuple[str, str, str]:
    """The names of b, E and m in the Hill curve of a drug effect, such as that of "beta_s"."""
    return f"b_{stem}", f"E_{stem}", f"m_{stem}"


@dataclass(frozen=True)
class Reaction:
    """One thing that a cell does, at a rate per cell.

    Parameters
    ----------
    kind : {"division", "death", "remains", "asymmetric", "switch", "generation"}
        The cell dies and leaves one `to` in "remains", stays and makes one `to` in "asymmetric",
        becomes `to` in "switch", and divides into two of `to` in "generation".
    type : str
        The type of the cell.
    to : str, optional
        The other type, for the kinds that have one.
    rate : str, optional
        The name of the rate. By default it is like alpha_s, beta_s, nu_sr or mu_sr.
    drug : bool or str, default False
        Whether the drug acts on the rate, through b_beta_s, E_beta_s and m_beta_s or their like. A
        string replaces the "beta_s" in those names.

    Raises
    ------
    InputError
        If the kind is unknown, or `to` does not suit it.
    """

    kind: str
    type: str
    to: str = ""
    rate: str = ""
    drug: bool | str = False

    def __post_init__(self) -> None:
        self._check()
        self._fill_in_default_names()

    def _check(self) -> None:
        for key in ("kind", "type", "to", "rate"):
            if not isinstance(getattr(self, key), str):
                raise InputError(f"{key} of a reaction must be a name, not {getattr(self, key)!r}")
        if self.kind not in KINDS:
            raise InputError(f"unknown reaction kind {self.kind!r}; use one of {', '.join(KINDS)}")
        if not isinstance(self.drug, bool | str):
            raise InputError(f"drug must be true, false or a name, not {self.drug!r}")
        needs_target = KINDS[self.kind].target_change != 0
        if needs_target != bool(self.to) or self.to == self.type:
            need = "needs another type as" if needs_target else "takes no"
            raise InputError(f"the {self.kind} reaction of {self.type!r} {need} 'to'")

    def _fill_in_default_names(self) -> None:
        """Name the rate, as in beta_s or nu_sr, and the drug effect, as in beta_s or nu_s."""
        kind = KINDS[self.kind]
        stem = f"{kind.symbol}_{self.type}"
        if not self.rate:
            rate = stem + self.to if kind.effect == "transition" else stem
            object.__setattr__(self, "rate", rate)
        if self.drug is True:
            object.__setattr__(self, "drug", stem)
