"""`python -m pypsa_srpm` is the `srpm` command."""

from pypsa_srpm.cli import main

if __name__ == "__main__":
    main()
