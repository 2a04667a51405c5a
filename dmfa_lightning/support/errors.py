"""The one exception for a mistake that the user can mend."""


class DMFAError(ValueError):
    """Names the file, row, column or key at fault and says what to do. The command line prints it with no traceback."""
