"""The records that every other layer passes around: errors, time, rows, snapshots and results."""
