"""What --save writes and `score` applies. Each kind of fit scores, saves and loads itself."""
