"""Declares a key of the installation file, with all that the page needs to offer it."""

from collections.abc import Mapping
from typing import Any

from pydantic import Field


def key(
    label: str,
    hint: str | None = None,
    *,
    group: str = "",
    control: str | None = None,
    parts: Mapping[str, float] | None = None,
    **rules: Any,
) -> Any:
    """`rules` are pydantic's, such as `default` and `ge`.

    A `group` is folded away in the form. The control follows from the type, unless `control` names one of those in
    web/static/controls.js. A list of a fixed length has `parts`: their labels, and what each is if left empty.
    """
    form: dict[str, Any] = {"group": group, "control": control, "parts": parts and list(map(list, parts.items()))}
    return Field(title=label, description=hint, json_schema_extra=form, **rules)
