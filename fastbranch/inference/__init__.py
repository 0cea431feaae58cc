"""From a screen to estimates and a verdict. Internal: use the names that `fastbranch` exports."""
