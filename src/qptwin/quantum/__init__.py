"""Paulis, channels, gates and metrics."""
