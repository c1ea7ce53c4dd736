"""`python -m streams` is the `metercast` command."""

from streams.cli.main import main

if __name__ == "__main__":
    main()
