"""The ABI is pinned, and what is made from the header keeps up with it."""

import pytest

from installed import call
from support import ROOT, program

# isort: split
import abi
import generate
from c_header import Header

HEADER = ROOT / "include/tomostep.h"


@pytest.mark.parametrize("path", generate.GENERATED)
def test_generated_files_are_current(path):
    fresh = generate.GENERATED[path](Header(HEADER))
    assert (ROOT / path).read_text() == fresh, "run `make generate`"


def test_the_header_keeps_to_the_baseline_and_all_of_it_is_pinned():
    program("abidiff")
    assert abi.breaks(HEADER) == []
    assert abi.NUMBERS.read_text().splitlines() == abi.numbers(HEADER), "run `make generate`"
    baseline = abi.TYPES.read_text()
    assert all(f"'{name}'" in baseline for name in Header(HEADER).functions), "run `make generate`"


@pytest.mark.parametrize(
    ("old", "new", "is_break"),
    [
        ("double seconds)", "float seconds)", True),
        ("tomostep_session_cancel(", "tomostep_session_stop(", True),
        ("TOMOSTEP_OPTION_BETA 304", "TOMOSTEP_OPTION_BETA 399", True),
        ("TOMOSTEP_ERROR_BUSY -3", "TOMOSTEP_ERROR_BUSY -30", True),
        ("double cost;", "double extra; double cost;", True),
        ("} tomostep_report;", "double extra; } tomostep_report;", False),
        ("#define TOMOSTEP_OK 0", "#define TOMOSTEP_OK 0\nint32_t tomostep_new(void);", False),
    ],
)
def test_the_check_tells_a_break_from_an_addition(old, new, is_break, tmp_path):
    program("abidiff")
    assert old in HEADER.read_text()
    (tmp_path / "changed.h").write_text(HEADER.read_text().replace(old, new))
    assert bool(abi.breaks(tmp_path / "changed.h")) == is_break


def test_the_header_has_nothing_that_loadlibrary_cannot_read():
    code = call("cc", "-fpreprocessed", "-E", "-P", HEADER).stdout
    assert not any(word in code for word in ("union", "...", ":", "enum", "inline", "bool", "["))
    header = Header(HEADER)
    parameters = [parameter for f in header.functions.values() for parameter in f.parameters]
    assert all(parameter.is_pointer for parameter in parameters if parameter.base in header.structs)
