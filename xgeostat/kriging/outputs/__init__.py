"""What is kriged in place of the data, and the results that are made of it."""
