"""Files, pipes and URLs, cut into splits and decoded into frames of columns."""
