"""The FT-MDN-Transformer. Only `network` and `training` need JAX."""
