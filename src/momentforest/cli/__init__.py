"""The `momentforest` command. The workflow's `analyses:` block runs the same settings and stages."""


def main() -> None:
    """Run the command line."""
    from momentforest.cli._app import app

    app(prog_name="momentforest")
