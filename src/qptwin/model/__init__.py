"""Gates, states and effects as probabilities, with their derivatives and priors."""
