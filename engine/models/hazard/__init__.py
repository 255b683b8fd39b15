"""Monthly hazard = a curve by age x an effect of the calendar month x exp(the effects of a loan's bins)."""
