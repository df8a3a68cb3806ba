"""What all fits share, and the choice of a model from the samples themselves."""
