"""From the counts of a job to a `Fit`, by inversion or by Gauss–Newton."""
