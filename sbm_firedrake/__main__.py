"""``python -m sbm_firedrake`` is the ``sbm`` command."""

import sys

from .cli import main

sys.exit(main())
