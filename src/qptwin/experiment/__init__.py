"""Designs, probes and counts."""
