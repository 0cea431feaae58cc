"""Find drug resistance in cell counts, test if it is induced, predict dosing and plan screens.

It reads the exports of plate imagers, and takes total counts with or without a marker of
resistance. For modellers it also simulates, fits and compares branching-process models.

The names in `__all__` are the public interface. They are listed in `__init__.pyi`, and load on
first use, so that the command line starts quickly.
"""

import lazy_loader as _lazy_loader

from fastbranch import _checkout

_checkout.find_kernels()

__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
