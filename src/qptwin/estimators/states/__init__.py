"""State tomography: the detector that an identity run shows, and the inversion of a state's table with it."""
