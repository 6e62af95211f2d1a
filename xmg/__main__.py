"""``python -m xmg``."""

from xmg.app.cli import main

if __name__ == "__main__":
    main()
