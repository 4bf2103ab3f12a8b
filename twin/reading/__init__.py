"""Messages and files, as they really come, into checked records."""
