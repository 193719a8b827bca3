"""uv is used only where it installs from the same places as pip."""

import runpy

import pytest
from support import ROOT

uv_variables = runpy.run_path(str(ROOT / "scripts" / "installer.py"))["uv_variables"]


def test_uv_gets_pips_indexes_with_pips_precedence():
    listing = [
        ":env:.index-url='file:///chosen'",
        "download.index-url='file:///not/for/installing'",
        "global.constraint='/site.txt'",
        "global.find-links='\\n/first\\n/second'",
        "global.index-url='file:///overridden'",
        "global.timeout='60'",
    ]
    variables = uv_variables("\n".join(listing))
    assert variables["UV_INDEX_URL"] == "file:///chosen"
    assert variables["UV_FIND_LINKS"] == "/first,/second"
    assert variables["UV_CONSTRAINT"] == "constraints.txt /site.txt"


@pytest.mark.parametrize("setting", ["global.no-index='true'", ":env:.proxy='localhost:3128'"])
def test_a_setting_that_uv_would_miss_leaves_the_work_to_pip(setting):
    assert uv_variables(setting) is None
