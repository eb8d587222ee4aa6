"""`python -m compare`, also installed as `epicontrol`."""

import gc
import sys

_YOUNG_OBJECTS = 50_000  # between two looks for cycles. At Python's 700, the looks are a tenth of a command's time.


def main() -> None:
    gc.set_threshold(_YOUNG_OBJECTS)
    try:
        from compare._cli import execute

        status = execute()
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        status = 130
    sys.exit(status)


if __name__ == "__main__":
    main()
