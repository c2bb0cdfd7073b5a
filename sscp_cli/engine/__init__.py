"""Maps splits to moments and reduces them in a fixed order, on threads or on Dask."""
