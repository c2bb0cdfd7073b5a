"""Frames to blocks: the roles of columns, usable rows, terms, levels and folds."""
