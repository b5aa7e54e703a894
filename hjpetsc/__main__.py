"""`python -m hjpetsc`"""

import sys

from .errors import InputError
from .launch import limit_threads

if __name__ == "__main__":
    limit_threads()
    try:
        from .cli.main import main
    except InputError as error:
        print(f"hjpetsc: {error}", file=sys.stderr)
        sys.exit(2)
    sys.exit(main())
