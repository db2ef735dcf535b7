"""Everything that moves a rail or records."""
