"""The text protocol on a link."""
