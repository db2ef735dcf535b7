"""`python -m procedures`, for where the `labcal` script is not on the path."""

import sys

from procedures.cli import main

if __name__ == "__main__":
    sys.exit(main())
