"""OpenQASM, read and written."""
