"""Turning bands: a field as a function of location, so that any chunk can be computed alone."""
