"""Users' own code: where it is, and the worker processes that alone import and run it."""
