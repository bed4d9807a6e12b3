"""Open an earlier release's pickle of a record that has gained fields since."""

import dataclasses
from collections.abc import Sequence
from typing import Any, TypeVar

Class = TypeVar("Class", bound=type)


def with_defaults_for_old_pickles(record_class: Class) -> Class:
    """Make a frozen dataclass with slots give its defaults to the fields that a pickle lacks.

    Such a class is pickled as the list of its fields' values, without their names. So a new field
    must come last and have a default. Python itself would leave that field unset.
    """
    fields = dataclasses.fields(record_class)

    def restore(record: Any, values: Sequence[Any]) -> None:
        if len(values) > len(fields):
            raise ValueError(
                f"this {record_class.__name__} was pickled by a later release of phymodel; "
                "upgrade it"
            )
        defaults = [field.default for field in fields[len(values) :]]
        for field, value in zip(fields, [*values, *defaults], strict=True):
            object.__setattr__(record, field.name, value)

    record_class.__setstate__ = restore  # type: ignore[attr-defined]
    return record_class
