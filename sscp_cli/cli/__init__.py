"""The command line: one short file a command. Numeric libraries load only when one runs."""
