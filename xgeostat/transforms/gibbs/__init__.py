"""Scores that honour only the ranks of the data, after Emery and Ortiz."""
