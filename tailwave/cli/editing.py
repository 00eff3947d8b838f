"""The command that opens the diagram editor."""

from typing import Annotated

import typer

from tailwave.cli import options as o


def edit(
    graph: Annotated[
        str | None,
        typer.Argument(metavar="[GRAPH]", help="A .json, new or saved, a ready-made link, or file.py:name."),
    ] = None,
    port: Annotated[
        int | None,
        typer.Option(metavar="N", min=0, max=65535, help="0 picks a free one. By default 8750, if it is free."),
    ] = None,
    no_browser: Annotated[bool, typer.Option("--no-browser", help="Only print the address.")] = False,
    blocks: o.Blocks = None,
) -> None:
    """Draw a link in the browser, see its signals and run it."""
    from tailwave.editor.serving import Editor

    with o.users_code(blocks):
        editor = Editor(graph, port)
    print(editor.address, flush=True)
    editor.serve(browse=not no_browser)
