"""`fit` and its result: correction, uncertainty and diagnostics."""
