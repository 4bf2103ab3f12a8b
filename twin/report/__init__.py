"""What people look at: the verdict, the status page with its JSON, and the backtest's report."""
