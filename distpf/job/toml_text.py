"""From a job file's bytes to its tables, however it was saved; or to the line at fault and its fix."""

import codecs
import re
import sys
from pathlib import Path
from typing import Any

from distpf.errors import InputError
from distpf.job.limits import MAX_FILE_BYTES
from distpf.spelling import closest, number_fix, show

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

_MARKS = [  # UTF-32's little-endian mark begins with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_STRING = r'"""(?:\\.|[^\\])*?"{3,5}' r"|'''.*?'{3,5}" r'|"(?:\\.|[^"\\\n])*"' r"|'[^'\n]*'"
_STRING_OR_COMMENT = re.compile(rf"({_STRING}|#[^\n]*)", re.DOTALL)
# What comes along when text is copied from a web page or a PDF, and cannot be seen.
_INVISIBLE = str.maketrans(
    dict.fromkeys("\xa0\u2002\u2003\u2009\u202f\u3000\f", " ") | dict.fromkeys("\ufeff\u200b\x1a", "")
)


def read_tables(path: Path) -> dict[str, Any]:
    text = decode(_read_bytes(path))
    if text is None:
        raise InputError(f"{path}: is not a plain text file. A job file is TOML text; save it as UTF-8.")
    text = _tidy(text)
    if undecoded := re.search("[\udc80-\udcff]", text):
        line = text.count("\n", 0, undecoded.start()) + 1
        raise InputError(
            f"{path}, line {line}: has a character in a legacy code page, which cannot be told from the "
            "file. Save the file as UTF-8."
        )
    if not text.strip():
        raise InputError(f"{path}: has no settings. `distpf init` lists examples to start from.")
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}, {_locate(str(error), text)}") from None
    except (RecursionError, ValueError):
        raise InputError(
            f"{path}: has a number too long, or lists nested too deep, to read. Fix it."
        ) from None


def read_value(text: str, is_text: bool = False) -> Any:
    """The value of `--set key=value`: TOML if it is that, else the text itself. Nothing means the default."""
    text = text.strip()
    if not text:
        return None
    if is_text and text[0] not in "\"'":
        return text
    # The shell strips the quotes from ["periodic","no-flux"] and ["2*w",1].
    quoted = re.sub(r"(?<=[\[,])(?:[^\[\],\"'()]|\((?:[^()]|\([^()]*\))*\))+(?=[\],])", _in_quotes, text)
    for attempt in (text, quoted):
        try:
            (value,) = tomllib.loads(f"value = {attempt}").values()
            return value
        except (ValueError, RecursionError):
            continue
    if text.startswith("["):
        raise InputError(
            f"{show(text)}: is not a list. {_advise(f'key = {text}') or 'Write it like [64,64].'}"
        )
    return text


def _in_quotes(item: re.Match[str]) -> str:
    is_text = re.search(r"(?<![\w.])[^\W\d]|[*/^]", item[0]) and not number_fix(item[0])
    return f'"{item[0].strip()}"' if is_text else item[0]


def _read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except FileNotFoundError:
        near = closest(path.name, (other.name for other in path.parent.glob("*.toml")))
        fix = (
            f"Did you mean {path.with_name(near)}?" if near else "`distpf init` lists examples to start from."
        )
        raise InputError(f"{path}: no such job file. {fix}") from None
    except IsADirectoryError:
        raise InputError(f"{path}: is a folder. Name a job file, such as {path / 'job.toml'}.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot read the job file: {error.strerror}.") from None
    if len(data) > MAX_FILE_BYTES:
        raise InputError(
            f"{path}: is larger than the limit for a job file, {MAX_FILE_BYTES // 2**20} MiB. "
            'Keep field data in a file of its own, with initial.kind = "file".'
        )
    return data


def decode(data: bytes) -> str | None:
    """The text, if it is one. Bytes that are not UTF-8 are kept as surrogates: a comment may hold any."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and b"\0" in data[:200]:  # UTF-16 without its mark: ASCII has a zero high byte
        encoding = "utf-16-be" if data[:200:2].count(0) > data[1:200:2].count(0) else "utf-16-le"
    try:
        text = data.decode(encoding) if encoding else data.decode("utf-8", "surrogateescape")
    except UnicodeDecodeError:
        return None
    return None if "\0" in text or text.startswith("{\\rtf") else text


def _tidy(text: str) -> str:
    """Plain line ends and spaces, and no comments. Strings and line numbers stay as they are."""
    parts = _STRING_OR_COMMENT.split(re.sub(r"\r+\n|\r", "\n", text))
    return "".join(
        part.translate(_INVISIBLE) if index % 2 == 0 else "" if part.startswith("#") else part
        for index, part in enumerate(parts)
    )


def _locate(complaint: str, text: str) -> str:
    """The parser's complaint, as the line, its text and what to do."""
    lines = text.rstrip().split("\n")
    place = re.search(r" \(at (?:line (\d+), column \d+|end of document)\)$", complaint)
    number = min(int(place[1]), len(lines)) if place and place[1] else len(lines)
    cause = complaint[: place.start()] if place else complaint
    line = lines[number - 1].strip()
    if re.match("Cannot (overwrite|declare)", cause):
        fix = "This is given twice. Keep one."
    elif cause == "Unclosed array" and not _advise(line):
        fix = "The list on or above this line lacks a comma or its closing ]."
    else:
        fix = _advise(line) or f"This is not TOML: {cause[:1].lower()}{cause[1:80]}."
    shown = "".join(character if character.isprintable() else " " for character in line[:70])
    return f"line {number}: `{shown}`. {fix}"


def _advise(line: str) -> str | None:
    """The fix for the commonest slips in a line that is not TOML."""
    if re.search("[“”„‘’«»]", line):
        return 'Use straight quotes: "text".'
    if line.startswith("```"):
        return "Remove this Markdown fence."
    if re.match("[;!%]|//", line):
        return "Start a comment with #."
    if greek := re.match(r"(?:\[[\w.]*?)?(\w*[Α-ϵµ]\w*)[\w.]*\s*[=\]]", line):
        return f'TOML needs quotes round a name with a Greek letter: "{greek[1]}".'
    key, equals, value = (part.strip() for part in line.partition("="))
    if not equals:
        if re.match(r"[A-Za-z]", line):
            return "Write key = value, or start a comment with #."
        value = f"[{line}"  # the inside of a list that spans lines
    elif re.fullmatch(r"\w+( +\w+)+", key):
        return f"Write the key without spaces: {'_'.join(key.split())}."
    elif not value:
        return "Give a value, or remove the line."
    if value.startswith('"') and "\\" in value:
        return "Write / in place of each backslash."
    if value[0] in "\"'" and value.count(value[0]) == 1:
        return "Close the quote."
    if value.endswith((",", ";")) and not value.startswith("["):
        return f"Remove the {value[-1]} at the end."
    if value.lower() in ("true", "false", ".true.", ".false."):
        return f"Write {value.lower().strip('.')}." if value not in ("true", "false") else None
    # In a list, a comma before a leading zero was meant as part of the number: [0,05] or [1,024].
    for word in re.findall(r"\d+,0\d+|[^\[\],\s]+", value) if value.startswith("[") else [value]:
        if (fix := number_fix(word)) and fix != word:
            return f"TOML does not read {word} as a number. Write {fix}."
    if not equals or value[0] in "[{\"'" or number_fix(value):
        return None
    if re.search(r"\s(;|!|%|//)", value):
        return "Start a comment with #."
    if re.fullmatch(r"\(?[\d.eE+-]+([,\sx]+[\d.eE+-]+)+\)?", value):
        return f"Write a list in square brackets: [{', '.join(re.findall(r'[0-9.eE+-]+', value))}]."
    return f"Write a plain number, or put text in quotes: {show(value)}."
