"""Numbers only: blocks, moments and level sums, their addition, and extended arithmetic."""
