"""The detectors that watch a run."""
