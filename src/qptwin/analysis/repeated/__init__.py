"""Repeated gates: one gate and its SPAM from the tables of all its powers."""
