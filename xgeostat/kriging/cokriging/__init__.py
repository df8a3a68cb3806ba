"""Kriging one variable with the help of others."""
