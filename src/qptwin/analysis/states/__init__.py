"""The numbers, the warnings and the records of states and detectors."""
