"""What the two-sample tests and `engine drift` agree on."""

#: The least shift of the features that counts, on the scale of the population stability index.
MIN_EFFECT = 0.1
