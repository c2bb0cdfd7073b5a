"""Correlations, principal components and discriminant analysis."""
