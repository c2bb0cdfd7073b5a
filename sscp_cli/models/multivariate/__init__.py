"""Correlations, canonical correlations, components, factors and discriminant analysis."""
