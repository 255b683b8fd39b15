"""Ways to split loans into training and test rows."""
