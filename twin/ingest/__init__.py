"""Turn messages, data files and event logs into a twin's snapshots and observations."""
