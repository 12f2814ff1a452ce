import sys

from vidwatch.cli.main import main

sys.exit(main())
