"""`python -m charlier`."""

import sys

from charlier.cli import main

sys.exit(main())
