"""Run the pipeline over past snapshots, and score its forecasts."""
