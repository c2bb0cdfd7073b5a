"""What `--cache` keeps: the sums of each input, under a key, in a folder."""
