"""What a cell can do."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from fastbranch.errors import InputError


class _Kind(NamedTuple):
    symbol: str  # begins the default names of the rate and of the drug effect
    parent: int  # the change in the number of cells of the parent's type
    target: int  # the change in the number of cells of the type `to`
    effect: str


KINDS = {
    "division": _Kind("alpha", 1, 0, "cytostatic"),
    "death": _Kind("beta", -1, 0, "cytotoxic"),
    "asymmetric": _Kind("nu", 0, 1, "transition"),
    "switch": _Kind("mu", -1, 1, "transition"),
    "generation": _Kind("alpha", -1, 2, "cytostatic"),
}


@dataclass(frozen=True)
class Reaction:
    """One thing that a cell does, at a rate per cell.

    Parameters
    ----------
    kind : {"division", "death", "asymmetric", "switch", "generation"}
        In the last three, the cell stays and makes one `to`, becomes `to`, or divides into two of
        `to`.
    type : str
        The type of the cell.
    to : str, optional
        The other type, for the last three kinds.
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
        for key in ("kind", "type", "to", "rate"):
            if not isinstance(getattr(self, key), str):
                raise InputError(f"{key} of a reaction must be a name, not {getattr(self, key)!r}")
        if self.kind not in KINDS:
            raise InputError(f"unknown reaction kind {self.kind!r}; use one of {', '.join(KINDS)}")
        if not isinstance(self.drug, bool | str):
            raise InputError(f"drug must be true, false or a name, not {self.drug!r}")
        kind = KINDS[self.kind]
        if bool(kind.target) != bool(self.to) or self.to == self.type:
            need = "needs another type as" if kind.target else "takes no"
            raise InputError(f"the {self.kind} reaction of {self.type!r} {need} 'to'")
        stem = f"{kind.symbol}_{self.type}"
        if not self.rate:
            object.__setattr__(
                self, "rate", stem + (self.to if kind.effect == "transition" else "")
            )
        if self.drug is True:
            object.__setattr__(self, "drug", stem)
