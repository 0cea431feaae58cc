"""Models as tables of reactions. Internal: use the names that `fastbranch` exports."""
