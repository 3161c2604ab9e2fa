"""`python -m condensin` is the `condensin` command."""

from condensin.cli.main import main

main()
