"""Studies that repeat a whole experiment (Parmar, 2023, chapters 4 and 6)."""
