"""Make `fastbranch.kernels` importable in a source checkout, where it sits beside the package."""

import importlib.util
import sys
from pathlib import Path


def find_kernels() -> None:
    """Register the folder `kernels/` as a subpackage, unless the package has its own."""
    package = Path(__file__).parent
    beside = package.parent / "kernels" / "__init__.py"
    if (package / "kernels").is_dir() or not beside.is_file():
        return
    spec = importlib.util.spec_from_file_location("fastbranch.kernels", beside)
    if spec is not None:
        sys.modules.setdefault(spec.name, importlib.util.module_from_spec(spec))
