"""Normal scores from a Gibbs sampler that honours only the data's ranks, after Emery and Ortiz."""
