"""The figures of a process with a measurement inside."""
