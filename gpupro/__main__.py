"""``python -m gpupro`` is the ``gpupro`` command."""

import sys

from gpupro.cli import main

if __name__ == "__main__":
    sys.exit(main())
