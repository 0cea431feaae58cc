"""Reading screens, and saving results. Internal: use the names that `fastbranch` exports."""
