"""The command line, the session and the window."""
