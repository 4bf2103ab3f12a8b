"""Functions of features that are learned from logged examples: decisions and predictions."""
