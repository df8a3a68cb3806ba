"""Covariances among samples: the kriging system, its neighbourhood, and their factors."""
