"""`python -m igsslab` is the `igsslab` command."""

from igsslab.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
