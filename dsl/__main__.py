"""This module runs the command line as `python -m dsl`."""

from dsl.cli.main import main

main()
