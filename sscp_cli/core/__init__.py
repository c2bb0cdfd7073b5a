"""Moments, the block accumulator, extended arithmetic and factorisation. No I/O."""
