"""Samples, targets, series and results: from labelled data to plain arrays, and back."""
