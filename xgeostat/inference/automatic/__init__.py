"""`autofit` and `autokrige`: every choice that a map needs, made by scoring held-out samples."""
