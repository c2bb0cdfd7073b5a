"""Estimators of the covariance of a regression's estimates, and the scores that they use."""
