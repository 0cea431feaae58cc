"""Making screens from a model. Internal: use the names that `fastbranch` exports."""
