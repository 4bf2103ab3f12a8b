"""The running process: intake, one runner a twin, delivery, metrics and upkeep."""
