import sys

from reconcast.cli.main import main

sys.exit(main())
