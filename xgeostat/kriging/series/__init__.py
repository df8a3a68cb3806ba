"""Kriging each step of a series from its own samples."""
