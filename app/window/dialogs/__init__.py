"""The dialogs that open a link or a log."""
