import inspect as signatures

import click
from click.testing import CliRunner

from homog import read
from homog.cli.inspect import inspect
from homog.cli.reading import reading_options

TABLE = "year;month;A;B\n1950;1;50,0;\n1950;2;-999;\n1950;3;68,0;\n"


def said(*arguments):
    result = CliRunner().invoke(inspect, list(map(str, arguments)), catch_exceptions=False)
    return " ".join(result.output.split())


def test_inspect_says_what_was_understood(write):
    output = said(
        write("a.csv", TABLE), "--variable", "tmax", "--units", "F", "--reference-only", "B", "--each-station"
    )
    for fact in (
        "Format table with a column a station",
        "Stations 2: 'A', 'B'",
        "References 'B'",
        "Period 1950-01 to 1950-03, monthly",
        "tmax 2 values from 10 to 20",
        "units degC (given as F)",
        "gaps 1 of the months (33.3%)",
        "no values 'B'",
        "A tmax 1950-01 1950-03 2 1",
    ):
        assert fact in output


def test_inspect_needs_no_variable_and_no_values(write):
    assert "value 2 values from 50 to 68" in said(write("a.csv", TABLE))
    assert said(write("a.csv", "station,lat,lon\nA,1,2\n")) == "Format station list Stations 1: 'A'"
    assert "A 1950-03-01 moved" in said(write("a.csv", "station,date,note\nA,1950-03,moved\n"))


def test_the_command_line_has_every_option_of_read():
    command = click.command()(reading_options(lambda **options: None))
    assert {option.name for option in command.params} == set(signatures.signature(read).parameters) - {"paths", "lazy"}


def test_a_fault_is_one_line_without_a_traceback(write, homog_command):
    path = write("a.csv", TABLE + "1950;13;1;1\n")
    done = homog_command("inspect", path)
    assert (done.returncode, done.stderr) == (1, f"Error: {path}, line 5: '13' is not a month.\n")
