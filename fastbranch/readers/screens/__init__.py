"""Step 4: the counts become screens. `grouping` chooses their wells, and `assembly` builds them."""
