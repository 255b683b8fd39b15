"""A tape's loans in shards: one in this process, or several on a cluster, with the same results."""
