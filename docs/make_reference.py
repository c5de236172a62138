"""Print the API reference, made from the docstrings: `make reference`."""

import inspect
from collections.abc import Iterator
from typing import Any

import maest_jax as mx


def public_objects() -> Iterator[tuple[str, Any]]:
    for prefix, module in (("mx", mx), ("mx.vector", mx.vector)):
        for name in sorted(module.__all__, key=str.lower):
            value = getattr(module, name)
            if not inspect.ismodule(value):
                yield f"{prefix}.{name}", value


def members(cls: type) -> Iterator[tuple[str, Any]]:
    for name, member in vars(cls).items():
        if not name.startswith("_") and (
            inspect.isfunction(member) or isinstance(member, property)
        ):
            yield name, member


def signature(function: Any) -> str:
    """Without annotations, and with a default that is a function or a type by its name."""
    if isinstance(function, property | type):
        return ""
    parts = []
    for parameter in inspect.signature(function).parameters.values():
        if parameter.kind is parameter.KEYWORD_ONLY and "*" not in parts:
            parts.append("*")
        stars = {parameter.VAR_POSITIONAL: "*", parameter.VAR_KEYWORD: "**"}.get(parameter.kind, "")
        default = getattr(parameter.default, "__name__", repr(parameter.default))
        parts.append(
            stars + parameter.name + ("" if parameter.default is parameter.empty else f"={default}")
        )
    return f"({', '.join(part for part in parts if part != 'self')})"


def as_markdown(documented: Any) -> str:
    """NumPy's sections become lists."""
    lines, text, in_section = (inspect.getdoc(documented) or "").splitlines(), "", False
    for line, following in zip(lines, [*lines[1:], ""], strict=True):
        if following.startswith("---"):
            text, in_section = f"{text}**{line}**\n", True
        elif line.startswith("---"):
            text += "\n"
        elif in_section and line and not line.startswith(" "):
            text += f"- `{line}`\n"
        else:
            text += (f"  {line.strip()}" if in_section and line else line) + "\n"
    return text


def reference() -> str:
    pages = [
        "# API reference\n\nMade from the docstrings by `make reference`; `mx` is `maest_jax`.\n"
    ]
    for name, value in public_objects():
        call = "" if isinstance(value, type) else f"`{name}{signature(value)}`\n\n"
        pages.append(f"## {name}\n\n{call}{as_markdown(value)}")
        for member_name, member in members(value) if isinstance(value, type) else ():
            pages.append(f"### `.{member_name}{signature(member)}`\n\n{as_markdown(member)}")
    return "\n".join(pages)


if __name__ == "__main__":
    print(reference(), end="")
