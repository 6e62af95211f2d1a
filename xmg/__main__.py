"""``python -m xmg``."""

from xmg.app.cli.commands import main

if __name__ == "__main__":
    main()
