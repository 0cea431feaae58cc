"""The processor that kernels are compiled for, on which the last digits of results depend."""

import hashlib

DIFFERENT_RESULTS = "rounding differs between them, which can move poorly determined estimates"


def processor() -> str:
    """Its name, and a short hash of the instructions that Numba may use on it."""
    from llvmlite import binding
    from numba import config

    name = config.CPU_NAME or binding.get_host_cpu_name()
    features = config.CPU_FEATURES
    if features is None:
        features = binding.get_host_cpu_features().flatten()
    return f"{name}-{hashlib.sha256(features.encode()).hexdigest()[:6]}"
