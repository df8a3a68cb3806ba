"""The inner loops of Gibbs and Metropolis samplers."""
