"""The only code that reads labels: xarray to `Samples` and `Targets`, and arrays back again."""
