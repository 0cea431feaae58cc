"""Step 3: the role of each label, and the well and treatment of each value. `interpret` leads."""
