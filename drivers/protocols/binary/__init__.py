"""Gyrodeck's own binary protocol."""
