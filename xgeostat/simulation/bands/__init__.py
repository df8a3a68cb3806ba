"""Turning bands: a field as a function of place, so that any chunk can be computed alone."""
