"""Markov chain Monte Carlo, and what is made of its draws."""
