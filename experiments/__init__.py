"""The paper's experiments, and our own checks of quality. Run `python -m experiments --help`."""
