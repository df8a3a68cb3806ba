"""The solver of moving neighbourhoods."""
