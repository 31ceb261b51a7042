import re

import pytest

from skrecip.cli import main


@pytest.mark.parametrize("name", ["fit", "report", "nodes"])
def test_help_lists_each_option_once_under_a_task_and_the_most_used_first(run, name):
    text = run(name, "--help").stdout
    titles = re.findall(r"^(\w.*):$", text, re.MULTILINE)
    assert titles[0] == "Most used"
    assert "Options" not in titles  # where an option that was given no task would be
    listed = re.findall(r"^  (?:-\w, )?(--[\w-]+)", text, re.MULTILINE)
    flags = [flag for option in main.commands[name].params for flag in option.opts]
    assert sorted(listed) == sorted(["--help", *(flag for flag in flags if flag[:2] == "--")])
