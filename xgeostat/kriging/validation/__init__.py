"""Cross-validation: its folds, and its metrics."""
