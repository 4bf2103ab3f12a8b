"""Snapshots that the daemon makes itself, from the log rows and single values that systems publish."""
