"""From a forecast to a decision: what-if, targets, quantiles and where to collect data."""
