"""What users' code did wrong."""

from twin.core.errors import TwinError


class CodeError(TwinError):
    """A fault in a user's code. The message follows the code's name, as in "returned no KPI"."""


class TimeLimitError(TwinError):
    """The code took too long, so there is no point in trying it elsewhere."""
