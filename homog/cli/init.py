from __future__ import annotations

from pathlib import Path

import click

from homog.errors import HomogError, suggestion


def shipped_configs() -> dict[str, Path]:
    """They lie inside an installed package, and beside it in a checkout."""
    package = Path(__file__).parents[1]
    folder = package / "configs" if (package / "configs").is_dir() else package.parent / "configs"
    return {path.stem: path for path in sorted(folder.glob("*.toml")) if "." not in path.stem}


@click.command()
@click.argument("template", default="demo")
@click.option("-o", "--output", type=click.Path(path_type=Path), help="The file to write.  [default: TEMPLATE.toml]")
@click.option("--list", "only_list", is_flag=True, help="List the templates.")
def init(template: str, output: Path | None, only_list: bool) -> None:
    """Write a config to start from.

    TEMPLATE is demo (the default: a simulated network, offline), ushcn, ghcnm, ghcnm-prcp, ghcn-daily, dwd, or files
    (your own).
    """
    templates = shipped_configs()
    if only_list:
        for name, path in templates.items():
            click.echo(f"{name:<12}{path.read_text(encoding='utf-8').splitlines()[0].lstrip('# ')}")
        return
    if template.endswith(".toml") and not output:
        output = Path(template)
        template = output.stem if output.stem in templates else "demo"
    if template not in templates:
        hint = suggestion(template, templates) or f" There are {', '.join(templates)}."
        raise HomogError(f"There is no template {template!r}.{hint}")
    output = output or Path()
    if output.is_dir():
        output /= f"{template}.toml"
    if output.exists():
        raise HomogError(f"{output} exists already, and is left as it is. Name another file with -o.")
    from homog.archive.files import atomic_path

    with atomic_path(output) as partial:
        partial.write_bytes(templates[template].read_bytes())
    click.echo(f"Wrote a config. Edit it, then: homog run {output}", err=True)
    click.echo(output)
