"""Cross-validation: holding samples out, and the metrics of their errors."""
