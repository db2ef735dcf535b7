"""The three published methods, with their misprints corrected."""
