"""Step 1: any file becomes sheets of cells. `sources` leads."""
