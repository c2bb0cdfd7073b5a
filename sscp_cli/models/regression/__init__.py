"""Least squares, ridge and the lasso, with their tests and model selection."""
