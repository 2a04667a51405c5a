"""`python train.py ARGS` is `dmfa train ARGS`. Try --help."""

import sys

from dmfa_lightning.cli import main

if __name__ == "__main__":
    sys.argv.insert(1, "train")
    main()
