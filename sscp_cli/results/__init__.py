"""What analyses return: tables, with their titles and layout."""
