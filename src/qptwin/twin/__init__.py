"""The digital twin of the error matrix. Only `training` imports JAX."""
