"""The fit of one gate's table and its identity's by linear inversion, for many runs at once."""
