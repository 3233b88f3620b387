"""Filters that `--filter` knows by name. They are loaded as any user's file is."""
