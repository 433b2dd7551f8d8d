"""The instruments' pages and the table of commands are true to the code."""

import re

from tests.reference import TOOLS_PAGE, page_of, updated_page, updated_tools_page
from tests.support.subject import Subject, every_class


@every_class
def test_reference_tables_are_current(class_name):
    assert page_of(class_name).read_text() == updated_page(class_name), "run `make docs`"


def test_the_table_of_commands_is_current():
    assert TOOLS_PAGE.read_text() == updated_tools_page(), "run `make docs`"


@every_class
def test_the_page_script_runs(lab, class_name):
    subject = Subject.started(lab, class_name)
    script = re.search(r"```python\n(.*?)```", page_of(class_name).read_text(), re.DOTALL)[1]
    exec(re.sub(r"(demo|ring)/\w+/1", subject.name, script), {})
    assert subject.simulator.actions
    assert not subject.simulator.violations
