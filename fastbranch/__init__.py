"""Tell induced from pre-existing drug resistance, from total cell counts.

The names in `__all__` are the public interface. They are listed in `__init__.pyi`, and load on
first use, so that the command line starts quickly.
"""

import lazy_loader as _lazy_loader

from fastbranch import _checkout

_checkout.find_kernels()

__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
