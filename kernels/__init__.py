"""Compiled kernels: arrays in, arrays out. Internal; installed as `fastbranch.kernels`."""
