"""The strips above and below the panels."""
