"""`engine explain`: why one loan got its score."""
