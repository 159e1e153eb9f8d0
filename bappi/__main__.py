from bappi.cli.main import main

raise SystemExit(main())
