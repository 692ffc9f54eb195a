"""Write api.md from the public names and their docstrings: python docs/api.py"""

from __future__ import annotations

import inspect
from importlib import import_module
from pathlib import Path

MODULES = ("homog", "homog.stats", "homog.xr", "homog.simulate", "homog.products", "homog.report")
HEAD = """# API reference

These names, the commands, the config keys and whatever else the manual shows are the public interface: a program
written against them keeps working. `help(name)` gives the whole description, and `homog.schema` what
records and results hold.
"""


def entry(name: str, thing: object) -> str:
    if inspect.isfunction(thing):
        signature = inspect.signature(thing)
        plain = [one.replace(annotation=one.empty) for one in signature.parameters.values()]
        name += str(signature.replace(parameters=plain, return_annotation=signature.empty))
    return f"- `{name}`  \n  {' '.join((inspect.getdoc(thing) or '').split(2 * chr(10))[0].split())}\n"


def page() -> str:
    text = HEAD
    for module in map(import_module, MODULES):
        names = [name for name in module.__all__ if not name.startswith("_")]
        text += f"\n## `{module.__name__}`\n\n" + "".join(entry(name, getattr(module, name)) for name in names)
    return text


if __name__ == "__main__":
    Path(__file__).with_suffix(".md").write_text(page(), encoding="utf-8")
