"""Inputs, comparisons and set-up that several files of tests share."""
