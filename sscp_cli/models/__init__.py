"""Moments in, result tables out; one method a file. No I/O."""
