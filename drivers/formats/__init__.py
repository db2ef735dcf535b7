"""Other people's files: captures, configurations and calibrations."""
