"""Run the daemon's own pipeline over a file of snapshots, and sum up how it did."""
