"""The command line, run within the test's process."""

from click.testing import CliRunner

from redxr.cli.main import main

COMMANDS = list(main.commands)


def command(*words, code=0, charset="utf-8"):
    """Click's result of `redxr` with these words, which must end with the exit code `code`."""
    runner = CliRunner(charset=charset, env={"REDXR_TRACEBACK": None})
    result = runner.invoke(main, list(map(str, words)), catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result


def printed_results(ds, path):
    """What `redxr extend` prints after its header, once the run is saved at `path`."""
    ds.red.save(path)
    return command("extend", path).stdout.split("\n\n")[-2]
