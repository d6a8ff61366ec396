"""`python -m pnpbench`."""

from pnpbench.cli.app import main

main()
