"""The digital twin of the error matrix. Only `networks` and `training` import JAX."""
