"""The functions of the public API. `condensin` loads each when it is first used, so that start-up stays short."""
