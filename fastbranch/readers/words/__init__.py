"""How times, doses, wells and the other things in a file are spelled."""
