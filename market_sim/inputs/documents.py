"""Reading YAML and JSON as plain data, without YAML 1.1's habit of turning `no` into false."""

from __future__ import annotations

import contextlib
import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from market_sim.inputs.files import decode, read_bytes
from market_sim.support import limits
from market_sim.support.checks import Flag, Spelled, SpelledFloat, SpelledInt, as_name
from market_sim.support.errors import Field, InputError
from market_sim.support.text import shown

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_WHOLE = re.compile(r"[-+]?[0-9]+(_[0-9]+)*")
_REAL = re.compile(
    r"[-+]?(([0-9]+(_[0-9]+)*(\.[0-9]*)?|\.[0-9]+)(e[-+]?[0-9]+)?|\.inf|\.nan)", re.I
)
_TOO_DEEP = f"this is over the limit of {limits.NESTING.value} levels of nesting. Flatten it."
_TAGS = {f"tag:yaml.org,2002:{kind}" for kind in ("str", "int", "float", "map", "seq", "null")}


class Document(NamedTuple):
    """The data of a YAML or JSON file, with its text, in which an error's line can be found."""

    data: Any
    file: str | None = None
    text: str = ""

    @contextlib.contextmanager
    def locating(self) -> Iterator[None]:
        """Add this file's name, and the line of the field, to an InputError from the block."""
        try:
            yield
        except InputError as error:
            if error.file is None and self.file is not None:
                error.file = self.file
                error.line = error.line or _line_of(self.text, error.field)
            raise


def read_document(path: Path) -> Document:
    if path.suffix == ".py":
        raise InputError("this is Python. Load a plug-in with --plugin.", file=str(path))
    text = _reindented(decode(read_bytes(path, limits.DOCUMENT_BYTES), str(path)))
    with Document(None, str(path)).locating():
        data = _parse_json(text) if path.suffix.lower() == ".json" else parse_yaml(text)
        if data is None:
            raise InputError("the file is empty. `market-sim init` gives an example to start from.")
    return Document(data, str(path), text)


def _reindented(text: str) -> str:
    """Editors and web pages indent with tabs or hard spaces, which YAML does not allow."""
    if "\xa0" in text:
        text = re.sub(r"(?m)^[ \xa0]+|(?<=[-:,])\xa0", lambda run: " " * len(run[0]), text)
    # With spaces as well, the nesting would depend on how wide a tab is.
    if "\n\t" in text and not re.search(r"(?m)^ +[^ #\n]", text):
        text = re.sub(r"(?m)^\t+", lambda run: "  " * len(run[0]), text)
    return text


def parse_yaml(text: str) -> Any:
    try:
        events = yaml.parse(text, _LOADER)
        builder = _Builder(events)
        documents: list[Any] = []
        for event in events:
            if isinstance(event, yaml.NodeEvent) and (data := builder.node(event, 1)) is not None:
                if documents:
                    raise _at(event, "a second document starts here. Keep one in a file.")
                documents.append(data)
        return documents[0] if documents else None
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line if error.problem_mark else 0
        if "nesting depth" in str(error.problem):  # libyaml looks ahead, and has its own limit
            raise InputError(_TOO_DEEP, line=line + 1) from None
        opened = error.context_mark.line if error.context_mark else line
        since = f", in what opens on line {opened + 1}" if opened != line else ""
        tabs = "\t" in "".join(text.split("\n")[line : line + 1])
        remedy = "Indent with spaces, not tabs" if tabs else "Check indents, brackets and quotes"
        problem = f"this is not valid YAML: {error.problem}{since}. {remedy}."
        raise InputError(problem, line=line + 1) from None
    except (yaml.YAMLError, UnicodeError):
        bad = re.search("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]", text)
        line = text.count("\n", 0, bad.start()) + 1 if bad else 0
        raise InputError("there is a control character here. Remove it.", line=line) from None


class _Builder:
    """Builds plain data from the YAML parser's events, within the limits on depth and aliases."""

    def __init__(self, events: Iterator[Any]) -> None:
        self._events = events
        self._anchors: dict[str, tuple[Any, int, int]] = {}
        self._values = self._repeated = self._deepest = 0

    def node(self, event: Any, depth: int) -> Any:
        try:
            if type(event) is yaml.AliasEvent:
                return self._alias(event, depth)
            return self._new(event, depth)
        except InputError as error:
            error.line = error.line or event.start_mark.line + 1
            raise

    def _alias(self, event: Any, depth: int) -> Any:
        if event.anchor not in self._anchors:
            raise InputError(f"the alias *{event.anchor} has no finished anchor above it. Add one.")
        value, size, height = self._anchors[event.anchor]
        self._values += size
        self._repeated += size
        limits.ALIAS_VALUES.check(self._repeated)
        self._reach(depth + height)
        return value

    def _reach(self, depth: int) -> None:
        if depth > self._deepest:
            self._deepest = depth
            if depth > limits.NESTING.value:
                raise InputError(_TOO_DEEP)

    def _new(self, event: Any, depth: int) -> Any:
        if event.tag and event.tag not in _TAGS:
            raise InputError(f"the tag {shown(event.tag)} is not supported. Remove it.")
        before = self._values
        self._values += 1
        self._reach(depth)
        value: Any
        if type(event) is yaml.ScalarEvent:
            quoted = event.tag.endswith(":str") if event.tag else event.style
            value = event.value if quoted else _scalar(event.value)
        elif type(event) is yaml.SequenceStartEvent:
            value = [self.node(item, depth + 1) for item in _children(self._events)]
        else:
            value = self._mapping(depth)
        if event.anchor:
            self._anchors[event.anchor] = (value, self._values - before, _height(value))
        return value

    def _mapping(self, depth: int) -> dict[str, Any]:
        own: dict[str, Any] = {}
        lines: dict[str, int] = {}
        for event in _children(self._events):
            name = self.node(event, depth + 1)
            if name is None and type(event) is yaml.ScalarEvent:
                name = event.value
            if isinstance(name, list | dict) or not str(name).strip():
                raise _at(event, "a key must be a name. Check for a stray bracket or colon.")
            key = as_name(name)
            if key in own:
                problem = f"the key {shown(key)} is repeated from line {lines[key]}. Keep one."
                raise _at(event, problem)
            own[key] = self.node(next(self._events), depth + 1)
            lines[key] = event.start_mark.line + 1
        bases = own.pop("<<", [])
        for base in bases if isinstance(bases, list) else [bases]:
            if not isinstance(base, dict):
                raise InputError("<< merges mappings. Give it an alias of one.", line=lines["<<"])
            own = base | own
        return own


def _height(value: Any) -> int:
    """How many levels of lists and mappings are nested in `value`."""
    items = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    return max((1 + _height(item) for item in items), default=0)


def _children(events: Iterator[Any]) -> Iterator[Any]:
    while not isinstance(event := next(events), yaml.CollectionEndEvent):
        yield event


def _at(event: Any, problem: str) -> InputError:
    return InputError(problem, line=event.start_mark.line + 1)


def _scalar(text: str) -> Any:
    """Read an unquoted YAML value as a number, null, a flag or text."""
    number: SpelledInt | SpelledFloat
    if len(text) < 300 and _WHOLE.fullmatch(text):
        if str(int(text)) == text:
            return int(text)
        number = SpelledInt(text)
    elif _REAL.fullmatch(text):
        number = SpelledFloat(text.replace(".", "") if text[-1].isalpha() else text)
    elif text in ("", "~", "null", "Null", "NULL"):
        return None
    else:
        return Flag(text) if text.lower() in ("true", "false") else text
    number.text = text
    return number


def _parse_json(text: str) -> Any:
    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        mapping = dict(pairs)
        if len(mapping) < len(pairs):
            raise KeyError
        return mapping

    try:
        data = json.loads(text, object_pairs_hook=unique, parse_float=_scalar, parse_int=_scalar)
        limits.NESTING.check(_height(data), remedy="Flatten the file")
        return data
    except (KeyError, RecursionError, InputError):
        parse_yaml(text.replace("\t", " "))  # JSON is YAML, whose reader can name the line
        raise InputError("a key is repeated, or the nesting is too deep. Correct it.") from None
    except json.JSONDecodeError as error:
        if not text.strip():
            return None
        problem = f"this is not valid JSON: {error.msg.lower()}. Check commas, brackets and quotes."
        raise InputError(problem, line=error.lineno) from None


def _line_of(text: str, field: Field) -> int | None:
    """The line of `field`, or of as much of its path as the text has."""
    line = None
    with contextlib.suppress(yaml.YAMLError, StopIteration):
        events = yaml.parse(text.replace("\t", " "), _LOADER)
        event: Any = next(event for event in events if isinstance(event, yaml.NodeEvent))
        for key in field:
            if not isinstance(event, yaml.CollectionStartEvent):
                break
            keyed = isinstance(event, yaml.MappingStartEvent)
            for position, child in enumerate(_children(events)):
                event = next(events) if keyed else child
                if key == (getattr(child, "value", "").strip() if keyed else position):
                    line = child.start_mark.line + 1
                    break
                depth = int(isinstance(event, yaml.CollectionStartEvent))
                while depth:
                    skipped = next(events)
                    depth += isinstance(skipped, yaml.CollectionStartEvent)
                    depth -= isinstance(skipped, yaml.CollectionEndEvent)
            else:
                break
    return line


class _Dumper(yaml.SafeDumper):
    """Writes YAML that `parse_yaml` reads back as the same data."""

    def ignore_aliases(self, data: Any) -> bool:
        return True

    def represent_data(self, data: Any) -> Any:
        if isinstance(data, Spelled | Flag):
            text = data.text if isinstance(data, Spelled) else str(data)
            return self.represent_scalar(self.resolve(yaml.ScalarNode, text, (True, False)), text)  # type: ignore[no-untyped-call]
        if isinstance(data, str) and (type(_scalar(data)) is not str or not data.isprintable()):
            return self.represent_scalar("tag:yaml.org,2002:str", data, '"')
        return super().represent_data(data)


def to_yaml(data: Any, one_line: bool = False) -> str:
    options: dict[str, Any] = {"sort_keys": False, "allow_unicode": True, "width": 1 << 20}
    text = str(yaml.dump(data, Dumper=_Dumper, default_flow_style=one_line or None, **options))
    return text.removesuffix("...\n").strip() if one_line else text
