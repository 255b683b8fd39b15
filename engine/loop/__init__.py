"""The one loop, with its book of loans, its detectors and its model management. It does no I/O."""
