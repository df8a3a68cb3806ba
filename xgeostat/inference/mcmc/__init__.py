"""Markov chain Monte Carlo (MCMC): the samplers, their priors, and the summaries of their draws."""
