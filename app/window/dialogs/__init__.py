"""The dialogs that open a link or a log, and the menus' small prompts."""
