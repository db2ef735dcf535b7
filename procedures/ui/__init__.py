"""The terminal: questions, progress and summaries."""
