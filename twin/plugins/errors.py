"""What users' code did wrong."""

from twin.core.errors import TwinError


class CodeError(TwinError):
    """Its message reads on from the name of the code, as in "returned no KPI"."""


class TimeLimitError(TwinError):
    """The code took too long, so there is no point in trying it elsewhere."""
