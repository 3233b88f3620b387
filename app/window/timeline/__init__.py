"""The strip that shows the whole history."""
