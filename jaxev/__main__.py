from jaxev.cli.main import run

run()
