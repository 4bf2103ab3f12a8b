"""What the daemon keeps on disk: one SQLite file of JSON, text and the messages as they came."""
