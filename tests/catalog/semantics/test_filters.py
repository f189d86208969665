import sqlite3

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from farfield.catalog.semantics.filters import is_filter, parse_filter
from farfield.errors import UsageError

HOUSE = {
    "height": 12.5,
    "use": "Corner shop",
    "listed": True,
    "code": "0503100000019325001",
    "typed": "7,5",
    "roof type": "flat",
    "owner": None,
}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("height>12", True),
        ("height >= 1.3e1", False),
        ("use = 'Corner shop' AND listed = true", True),
        ("use ~ SHOP", True),
        ("use not in (office, 'Corner shop')", False),
        ("code = 0503100000019325002", False),
        ("typed < 8", True),
        ('"roof type" <> flat', False),
        ("owner is null and height is not null", True),
        ("not owner = me", None),
        ("use > 3", None),
        ("height < 5 and listed = true or use ~ corner", True),
    ],
)
def test_a_filter_reads_as_it_is_written(text, expected):
    assert is_filter(text)
    assert parse_filter(text)(HOUSE) is expected


comparisons = st.builds(
    "{} {} {}".format,
    st.sampled_from("ab"),
    st.sampled_from(["=", "!=", "<", "<=", ">", ">="]),
    st.integers(-1, 2),
) | st.sampled_from(["a in (0, 2)", "b not in (1)", "a is null", "b is not null"])
expressions = st.recursive(
    comparisons,
    lambda inner: (
        st.builds("{} {} {}".format, inner, st.sampled_from(["and", "or"]), inner)
        | st.builds("({})".format, inner)
        | st.builds("not {}".format, inner)
    ),
    max_leaves=6,
)
values = st.none() | st.integers(-1, 2)


@settings(max_examples=200, derandomize=True, deadline=None)
@given(expressions, values, values)
def test_filters_agree_with_sqlite(text, a, b):
    database = sqlite3.connect(":memory:")
    (answer,) = database.execute(f"select {text} from (select ? as a, ? as b)", (a, b)).fetchone()
    database.close()
    assert parse_filter(text)({"a": a, "b": b}) == answer


@pytest.mark.parametrize(
    "text",
    ["height >", "a = 'open", "(a = 1", "a = 1 b", "= 1", "a in ()", "! a = 1", "len(use) > 1"],
)
def test_a_broken_filter_is_quoted_with_the_cause(text):
    with pytest.raises(UsageError, match=r"should be|cannot be read") as error:
        parse_filter(text)
    assert repr(text) in str(error.value)


@settings(max_examples=200, derandomize=True, deadline=None)
@given(st.text("ab1 =<>~!(),'\"notinadr", max_size=14) | st.just("(" * 5000))
def test_any_text_is_a_filter_or_a_usage_error(text):
    try:
        assert parse_filter(text)({"a": 1, "b": [1]}) in (True, False, None)
    except UsageError as error:
        assert "filter" in str(error)
