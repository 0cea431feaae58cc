"""Simulated studies. Internal: use the names that `fastbranch` exports."""
