"""Every learner of default, behind one protocol, and the choice among them."""
