"""Spreadsheets and MATLAB files. Their tables become text, and are read as any other text is."""
