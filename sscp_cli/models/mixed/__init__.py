"""Linear mixed models, from the crossproducts that a table holds."""
