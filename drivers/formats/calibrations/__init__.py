"""Other tools' calibrations, each with its reader and its writer."""
