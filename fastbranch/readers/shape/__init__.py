"""Step 2: where a sheet has its values, and which cells label each. `locate` leads."""
