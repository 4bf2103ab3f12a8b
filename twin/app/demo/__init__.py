"""`twin demo`: a simulated contact centre that feeds a real daemon."""
