"""The fit of one gate and its SPAM to the circuits of any depths, by Gauss–Newton."""
