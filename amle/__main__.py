"""``python -m amle``."""

import sys

from amle._cli.main import main

if __name__ == "__main__":
    sys.exit(main())
