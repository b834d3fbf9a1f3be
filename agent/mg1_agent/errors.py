"""The one exception that users are meant to see."""


class InputError(ValueError):
    """Bad usage, configuration or data. The message names the cause and, where there is one, the fix."""
