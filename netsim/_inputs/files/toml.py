"""TOML text, with a guard against what would stall the parser and hints for common slips."""

import re
import tomllib
from typing import Any

BACKSLASH_HINT = (
    "a backslash starts an escape in \"double quotes\", so write / or use 'single quotes'"
)

_MAX_KEY_PARTS = 16
_STRING_OR_COMMENT = re.compile(
    r'"""(?:[^"\\]|\\.|"(?!""))*+"{0,5}'
    r"|'''(?:[^']|'(?!''))*+'{0,5}"
    r'|"(?:[^"\\\n]|\\.)*+"?'
    r"|'[^'\n]*+'?"
    r"|#[^\n]*+",
    re.DOTALL,
)
_LONG_KEY = re.compile(rf"(?:\.[ \t]*+[\w-]++[ \t]*+){{{_MAX_KEY_PARTS}}}")


def parse_toml(text: str) -> dict[str, Any]:
    # The parser's time and memory grow with the square of a dotted key's length.
    if _LONG_KEY.search(_STRING_OR_COMMENT.sub("s", text)):
        raise ValueError(f"a dotted key has more than {_MAX_KEY_PARTS} parts, which is the limit")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise ValueError("it is nested too deeply to be a scenario") from None
    except tomllib.TOMLDecodeError as error:
        at = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(at[1]) - 1 if at else -1]
        hint = f"; {BACKSLASH_HINT}" if re.search(r'^[^"]*".*\\', line) else ""
        raise ValueError(f"it is not valid TOML: {error}{hint}") from None
