"""`python -m clic`."""

import sys

from clic.cli import main

sys.exit(main())
