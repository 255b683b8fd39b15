"""Reading settings from a TOML file and from arguments, with one clear message for a mistake."""

import codecs
import re
import tomllib
from collections.abc import Collection
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError

from connectors.errors import InputError, suggestion
from connectors.tables.names import column_key

MAX_FILE_BYTES = 10_000_000
_WINDOWS_PATH = "Put a Windows path between single quotes, or write it with forward slashes."


def _split(value: Any) -> Any:
    """Accept "a,b", and a repeated flag, where a list is wanted."""
    if isinstance(value, str):
        return [part.strip() for part in value.split(",") if part.strip()]
    return [value] if isinstance(value, int | float) else value


def folded(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


Listed = BeforeValidator(_split)
Names = Annotated[tuple[str, ...], Listed]
Folded = BeforeValidator(folded)


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def name_key(name: str) -> str:
    """What all spellings of a column's name have in common."""
    return re.sub(r"[_\-.]", "", column_key(name))


class Settings(BaseModel):
    """A command's settings. A field's description is its help text."""

    model_config = ConfigDict(extra="forbid", frozen=True, arbitrary_types_allowed=True, allow_inf_nan=False)
    #: Inherited settings that this command has no use for. They get no flag, but a run's file may hold them.
    UNUSED: ClassVar[tuple[str, ...]] = ()
    #: Keys that any command's file may hold, whether or not the command knows them.
    SHARED_KEYS: ClassVar[frozenset[str]] = frozenset()
    #: Whether it only hands a table on, and so keeps the protected columns that a run's file names.
    KEEPS_PROTECTED: ClassVar[bool] = False

    @classmethod
    def load(cls, config: str | Path | None = None, **given: Any) -> Self:
        """The settings in the file `config`, overridden by those given that are not None."""
        given = {name.removesuffix("_"): value for name, value in given.items()}  # See `cli.options`.
        values = {} if config is None else cls._from_file(Path(config))
        if unknown := [name for name in given if name not in cls.model_fields]:
            raise InputError(f"There is no setting '{unknown[0]}'.{suggestion(unknown[0], cls.model_fields)}")
        values |= {name: value for name, value in given.items() if value is not None}
        if "protected" not in cls.model_fields:
            values = cls._ignoring_protected(values)
        try:
            return cls(**values)
        except ValidationError as error:
            fault = error.errors()[0]
            cause = fault["msg"].removeprefix("Value error, ")
            if not fault["loc"]:
                raise InputError(cause) from None
            name = str(fault["loc"][0])
            if fault["type"] == "missing":
                raise InputError(f"{flag(name)} is needed: {cls.model_fields[name].description}") from None
            where = flag(name) if given.get(name) is not None else f"'{name}' in {config}"
            raise InputError(f"{where} cannot be {fault['input']!r}: {cause[0].lower()}{cause[1:]}.") from None

    @classmethod
    def _from_file(cls, path: Path) -> dict[str, Any]:
        values = known_keys(path, cls.model_fields.keys() | cls.SHARED_KEYS)
        return {name: value for name, value in values.items() if name in cls.model_fields or name == "protected"}

    @classmethod
    def _ignoring_protected(cls, values: dict[str, Any]) -> dict[str, Any]:
        """A command that is given a run's file learns no more from its protected columns than the run does."""
        protected = [str(name) for name in _split(values.pop("protected", None)) or ()]
        if not protected or cls.KEEPS_PROTECTED or "ignore" not in cls.model_fields:
            return values
        keys = {*map(name_key, protected)}
        for setting in {"ignore", "categorical", "numeric"} & values.keys():
            values[setting] = [name for name in _split(values[setting]) if name_key(str(name)) not in keys]
        return values | {"ignore": [*values.get("ignore", ()), *protected]}


def known_keys(path: Path, known: Collection[str]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for key, value in _read_toml(path).items():
        name = key.strip().lower().lstrip("-").replace("-", "_").replace(" ", "_")
        if name not in known and isinstance(value, dict) and value.keys() & known:
            raise InputError(f"{path} has the unknown section [{key}]. Remove that line: its settings need no section.")
        if name not in known:
            raise InputError(f"{path} has the unknown key '{key}'.{suggestion(name, known) or ' Remove it.'}")
        if name in values:
            raise InputError(f"{path} sets '{name}' twice. Remove one.")
        # Between double quotes, runs\new holds a line break.
        if isinstance(value, str) and re.search(r"\S[\b\f\n\r\t]\S", value):
            raise InputError(f"'{key}' in {path} holds a control character: {value!r}. {_WINDOWS_PATH}")
        values[name] = value
    return values


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_FILE_BYTES + 1)
        if len(raw) > MAX_FILE_BYTES:
            raise InputError(f"{path} is over the limit of {MAX_FILE_BYTES:,} bytes for a settings file.")
        text = raw.decode("utf-16" if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig")
        text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\u00a0", " ").rstrip("\x1a")
        return tomllib.loads(text)
    except OSError as error:
        raise InputError(f"Cannot read the settings file {path}: {error.strerror}.") from error
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}, is not UTF-8 text. Save the file as UTF-8.") from error
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}. {_toml_fix(text, str(error))}") from error
    except RecursionError as error:
        raise InputError(f"{path} nests its values too deeply to be a settings file.") from error


def _toml_fix(text: str, error: str) -> str:
    number = re.search(r"at line (\d+)", error)
    line = text.split("\n")[int(number[1]) - 1] if number else ""
    if "\\" in line:
        return _WINDOWS_PATH
    if re.search("[\u2018\u2019\u201c\u201d]", line):
        return "Replace the curly quotation marks with straight ones."
    if "overwrite" in error:
        return "A key is set twice: remove one."
    return 'Write each setting as key = "value", with quotation marks around words and months.'
