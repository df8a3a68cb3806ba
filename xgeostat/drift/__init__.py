"""The drift: its terms, their design matrix, and priors on their coefficients."""
