from beamcube.cli.main import main

raise SystemExit(main())
