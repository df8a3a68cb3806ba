"""Markov chains, and what is made of their draws."""
