"""`python3 -m nkprobe_lab` is the nkprobe-lab command."""

import sys

from .cli import main

sys.exit(main(sys.argv[1:]))
