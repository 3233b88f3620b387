"""What a table of text is and what it means, for links and files alike."""
