"""`engine run`: a source through the loop."""
