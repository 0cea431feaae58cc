"""Plots, tables and pages. Internal: use the names that `fastbranch` exports."""
