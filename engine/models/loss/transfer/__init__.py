"""The FT-MDN-Transformer. `network`, `training` and `weights_file` need the extra: reach them through `estimator`."""
