"""What analyses return: plain tables, which know nothing of how they are shown."""
