"""`python -m mg1_agent` is the `mg1-agent` command."""

import sys

from mg1_agent.cli import main

sys.exit(main())
