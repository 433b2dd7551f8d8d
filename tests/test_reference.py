"""The instruments' pages are true to their classes."""

import re

from tests.reference import page_of, updated_page
from tests.support.subject import Subject, every_class


@every_class
def test_reference_tables_are_current(class_name):
    assert page_of(class_name).read_text() == updated_page(class_name), "run `make docs`"


@every_class
def test_the_page_script_runs(lab, class_name):
    subject = Subject.started(lab, class_name)
    script = re.search(r"```python\n(.*?)```", page_of(class_name).read_text(), re.DOTALL)[1]
    exec(re.sub(r"demo/\w+/1", subject.name, script), {})
    assert subject.simulator.actions
    assert not subject.simulator.violations
