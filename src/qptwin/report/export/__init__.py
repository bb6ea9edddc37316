"""Results as noise models for simulators, and as a table for a paper."""
