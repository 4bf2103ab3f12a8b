"""A digital-twin daemon. Only the names in `__all__` are public; every submodule is private."""

__all__: list[str] = []
