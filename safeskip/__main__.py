"""Run the command line as `python -m safeskip`."""

import sys

from safeskip.cli import main

if __name__ == "__main__":
    sys.exit(main())
