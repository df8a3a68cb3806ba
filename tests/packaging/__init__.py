"""Checks of the package in environments of its own. They need an index to install from."""
