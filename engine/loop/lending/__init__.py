"""From PDs to decisions: the cut-off and grades in force, and the guard on a change of model."""
