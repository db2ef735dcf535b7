"""Where the channels sit, and how they move."""
