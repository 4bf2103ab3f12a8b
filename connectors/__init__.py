"""The outside world: bytes, rows and samples. Private to the `twin` distribution; imports nothing from it."""

__all__: list[str] = []
