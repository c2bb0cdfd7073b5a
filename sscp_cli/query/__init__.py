"""From a table to the one that an analysis needs: groups chosen and joined, variables derived."""
