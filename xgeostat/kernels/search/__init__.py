"""Spatial ordering, and exact searches for neighbours."""
