"""The promises of a release: its installs, its public names and its stored formats."""
