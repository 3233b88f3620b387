"""Gyrodeck's own recordings, written and replayed."""
