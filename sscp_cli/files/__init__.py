"""Arguments to listed, fixed and decompressed bytes, and their digests; local and on S3."""
