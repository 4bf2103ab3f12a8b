"""Arrays in, numbers out. Nothing here knows a clock, a file, a socket or a model."""
