"""Everything that starts from recorded files."""
