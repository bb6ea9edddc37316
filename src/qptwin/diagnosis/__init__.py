"""Saying what is wrong with a gate and with its SPAM."""
