"""The command line. Internal: use the names that `fastbranch` exports."""
