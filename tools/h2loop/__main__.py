import sys

from h2loop.cli import main

sys.exit(main())
