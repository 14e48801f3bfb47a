"""What the tables of a job file have in common: types of values, and the refusal of unknown keys."""

import datetime
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, Strict, model_validator
from pydantic_core import PydanticCustomError

from ..nodes.errors import suggest


def as_list(value: object) -> object:
    return value if isinstance(value, list | tuple) else [value]


def _date(value: object) -> datetime.date:
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        value = value.date()
    elif isinstance(value, str):
        value = datetime.date.fromisoformat(value)
    if type(value) is not datetime.date:
        raise ValueError("it must be a date such as 2024-06-10")
    if not 1990 <= value.year <= 2100:
        raise ValueError("it must lie between 1990 and 2100, the years that the calendars cover")
    return value


Date = Annotated[datetime.date, BeforeValidator(_date)]
Number = Annotated[float, Strict()]
Count = Annotated[int, Strict()]
Patterns = Annotated[tuple[str, ...], BeforeValidator(as_list), Field(min_length=1)]


def unknown_key(key: str, known: Any) -> PydanticCustomError:
    context = {"key": key, "advice": suggest(key, known)}
    return PydanticCustomError("unknown_key", "this key is not known; {advice}", context)


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, arbitrary_types_allowed=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: Any) -> Any:
        for key in given if isinstance(given, dict) else ():
            if key not in cls.model_fields:
                raise unknown_key(str(key), cls.model_fields)
        return given
