"""From typed options and an input to the table that an analysis needs."""
