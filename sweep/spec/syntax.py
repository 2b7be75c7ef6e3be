"""From a file's bytes to nested tables: encodings, TOML's syntax, and the line of each key."""

import codecs
import re
import tomllib
import unicodedata
import warnings
from dataclasses import dataclass, field
from typing import Any

from sweep.errors import SpecError, SweepWarning
from sweep.schema.axes import BUILT_IN
from sweep.schema.values import TypedFloat

KeyPath = tuple[str, ...]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_SPELLINGS = {spelling: axis.key for axis in BUILT_IN for spelling in axis.spellings}
_STRING_OR_COMMENT = re.compile(r'("""(?s:.*?)"""|"(?:[^"\\\n]|\\.)*+"|\'[^\'\n]*+\'|#.*)')
_GREEK_CODE_PAGES = ("cp932", "gbk", "cp949", "cp950", "cp1253")
_GREEK_SPELLINGS = "|".join(re.escape(spelling) for spelling in _SPELLINGS if not spelling.isascii())
_GREEK_KEY = re.compile(rf"""(?m)^[ \t]*+["']?(?:{_GREEK_SPELLINGS})["']?[ \t]*+=""")
_MOST_SYNTAX_ERRORS = 10
_BATHS = ("model", "baths")


def _fold(key: object) -> str:
    return unicodedata.normalize("NFKC", str(key)).strip().casefold().replace("-", "_")


_ALIASES = {_fold(spelling): _fold(key) for spelling, key in _SPELLINGS.items()} | {"χ": "chi", "solver": "solvers"}


def fold_key(key: object) -> str:
    """One spelling for all letter cases, Greek letters and their look-alikes."""
    folded = _fold(key)
    return _ALIASES.get(folded, folded)


def decode(data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and b"\0" in data[:4]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise SpecError(f"the file starts as {encoding} but is not: {error.reason}. Save it as UTF-8.") from None
    # A Greek letter as a key identifies the code page. Without one, only comments and the name can be misread.
    greek = (page for page in _GREEK_CODE_PAGES if _GREEK_KEY.search(data.decode(page, errors="replace")))
    encoding = next(greek, "cp1252")
    decoded = data.decode(encoding, errors="replace")
    if any(part[0] != "#" and len(part) > 3 and not part.isascii() for part in _STRING_OR_COMMENT.findall(decoded)):
        message = f"the sweep file is not UTF-8, so its text was read as {encoding}. Check its name, or save as UTF-8."
        warnings.warn(message, SweepWarning, stacklevel=2)
    return decoded


def other_format(source: str) -> str | None:
    """The name of a format that is easily taken for TOML, if this is one."""
    code = _STRING_OR_COMMENT.sub('""', source).lstrip("\ufeff").strip()
    if code.startswith("{"):
        return "JSON"
    return "YAML" if "=" not in code and re.search(r"(?m)^[\w\"]++:(\s|$)", code) else None


@dataclass
class Document:
    """What could be read of a file."""

    tables: dict[str, Any] = field(default_factory=dict)
    lines: dict[KeyPath, int] = field(default_factory=dict)
    problems: list[tuple[int, str]] = field(default_factory=list)
    unreadable: set[KeyPath] = field(default_factory=set)  # keys that have been reported already

    def reject(self, number: int, problem: str) -> None:
        paths = [path for path, line in self.lines.items() if line == number]
        self.unreadable.update(paths)
        self.problems.append((number, f"{'.'.join(paths[0])[:60]}: {problem}" if paths else problem))


def _to_plain_toml(source: str) -> str:
    """Outside strings and comments: quote Greek keys, which TOML forbids bare, and mend pasted typography."""
    parts = _STRING_OR_COMMENT.split(re.sub(r"\r\n?", "\n", source).lstrip("\ufeff").rstrip("\x1a"))
    for index in range(0, len(parts), 2):
        code = re.sub(r"[^\S\n\t ]|\u200b", " ", parts[index]).replace("−", "-")
        code = re.sub(r'[“„]([^“”"\\\n]{0,300})[”“]', r'"\1"', code)
        parts[index] = re.sub(r'(?<![\w"])([^\x00-\x7f][\w′\u0304]*+)(?=[ \t]*+=)', r'"\1"', code)
    return "".join(parts)


def _key_lines(lines: list[str]) -> dict[KeyPath, int]:
    def path(dotted: str) -> KeyPath:
        return tuple(fold_key(part.strip(" \t\"'")) for part in dotted.split("."))

    found: dict[KeyPath, int] = {}
    table: KeyPath = ()
    baths = 0
    for number, line in enumerate(lines, 1):
        if re.match(r"\s*+(\{|\[\[)", line):  # only the baths are a list of tables
            baths += 1
            found.setdefault(_BATHS, number)
            found[(*_BATHS, str(baths))] = number
            table = (*_BATHS, str(baths)) if "[[" in line else table
        elif header := re.match(r"\s*+\[\s*+([^\W\d][^\],]{0,99})\]", line):
            found[table := path(header[1])] = number
        elif assignment := re.match(r"([^=:#\[{]{1,100})[=:]", line):
            found[table + path(assignment[1])] = number
            baths += line.count("{") if table + path(assignment[1]) == _BATHS else 0
    return found


def _syntax_advice(code: str, reason: str) -> str:
    if re.search(r"=\s*+[-+]?[\d.]++,\d", code):
        return "a comma inside a number. Write decimals with a point (0.5), thousands as 10_000, lists as [1, 2]."
    if "overwrite" in reason or "twice" in reason:
        return "this is set twice. Keep one of the two."
    if re.search(r"(?<![\d.])\.\d|\d\.(?!\d)", code):
        return "a decimal point needs a digit on both sides, as in 0.5 or 20.0."
    if re.search(r"=.*[*/(]", code):
        return 'a formula goes in quotes, as in "1 + a * r".'
    if re.search(r"[=\[,]\s*+[^\W\d]", code[code.find("=") :]):
        return 'text goes in quotes, as in "periodic"; true and false are lower case.'
    return f"{reason[:80].rstrip('.')}. Expected `key = value`, a [table] heading or a # comment."


def parse(source: str) -> Document:
    """Read what can be read. A broken line is reported and left out, so that later mistakes are found too."""
    lines = _to_plain_toml(source).split("\n")
    document = Document(lines=_key_lines(lines))
    code = [_STRING_OR_COMMENT.sub('""', line) for line in lines]
    for number, line in enumerate(code, 1):
        # In [0,1, 0,2] the uneven spaces betray decimal commas, though it is a valid list.
        if re.search(r"[\[ ]-?\d++,\d++[,;] ++-?\d++,\d++\s*+[\],;]", line):
            document.reject(number, "these look like decimal commas. Write [0.1, 0.2], or space all commas alike.")
            lines[number - 1] = ""
    while len(document.problems) < _MOST_SYNTAX_ERRORS:
        try:
            document.tables = tomllib.loads("\n".join(lines), parse_float=TypedFloat)
            return document
        except (ValueError, RecursionError) as error:
            reason, _, place = str(error).rpartition(" (at ")
            if not reason:
                document.problems.append((0, "a value is too long or too deeply nested."))
                break
            number = int(found[1]) if (found := re.match(r"line (\d+)", place)) else len(lines)
            first = _start_of_value(code, number)
            document.reject(first, _syntax_advice(code[number - 1], reason) if first == number else _UNCLOSED)
            if first != number or not lines[number - 1] or lines[number - 1].lstrip().startswith("["):
                break  # what follows would be misread
            lines[number - 1] = code[number - 1] = ""
    document.unreadable.add(())
    return document


_UNCLOSED = "the list that starts here is not closed, or has a mistake inside. Expected [value, value]."


def _start_of_value(code: list[str], number: int) -> int:
    """The line on which a list that is still open at line `number` began, or else `number`."""
    depth = 0
    start = number
    for index, line in enumerate(code[: number - 1], 1):
        start = index if depth <= 0 else start
        depth = max(depth, 0) + line.count("[") - line.count("]")
    return start if depth > 0 else number
