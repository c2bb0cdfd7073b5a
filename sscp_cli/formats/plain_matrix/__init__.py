"""A correlation or covariance matrix, as a paper or another program prints it."""
