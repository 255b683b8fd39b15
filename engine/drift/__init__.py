"""Online detectors and two-sample tests."""
