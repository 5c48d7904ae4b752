"""The one kind of error that users see without a traceback."""


class SlamError(Exception):
    """Bad configuration or a bad file. The message names the cause and the fix."""
