"""`engine compare`: several policies, windows and learners on one source, judged on the same loans."""
