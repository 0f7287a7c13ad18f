"""`python -m bigdataviewer.cli` is `bdv`."""

import sys

from bigdataviewer.cli import main

if __name__ == "__main__":
    sys.exit(main())
