"""Whether an input has been counted: one answer for build, update, merge and subtract."""
