"""The `condensin` command: one file for each subcommand, on the public API."""
