"""Arrays in, arrays out: linear inversion, CPTP least squares and likelihood."""
