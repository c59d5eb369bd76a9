import sys

from feot.cli.main import main

sys.exit(main())
