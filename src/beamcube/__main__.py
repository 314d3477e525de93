from beamcube.cli.main import program

program()
