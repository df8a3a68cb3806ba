"""Sequential simulation: Gaussian (SGS) and indicator (SIS)."""
