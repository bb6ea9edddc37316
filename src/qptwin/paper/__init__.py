"""One study for each figure or table of the paper."""
