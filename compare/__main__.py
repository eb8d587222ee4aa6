"""`python -m compare`, also installed as `epicontrol`."""

import sys


def main() -> None:
    try:
        from compare._cli import execute

        status = execute()
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        status = 130
    sys.exit(status)


if __name__ == "__main__":
    main()
