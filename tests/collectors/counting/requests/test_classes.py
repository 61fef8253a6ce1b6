import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from opana.base.errors import OpanaError
from opana.collectors.counting.requests.classes import (
    MAX_CLASSES,
    fold_paths,
    limit_classes,
    request_line_classes,
    route_classes,
)


@pytest.mark.parametrize(
    ("target", "route"),
    [
        ("/v2/users/7/posts/123456?page=2", "/v2/users/:id/posts/:id"),
        ("https://shop.test:443/o/0b9e6f1c-77aa-4d2e-9c1d-5e8f7a6b4c3d#top", "/o/:id"),
        ("http://shop.test", "/"),
        ("/commit/a94f3c1;jsessionid=9", "/commit/:id"),
        ("/sku-10442/2025-06-17/ann%40shop.test", "/:id/:id/:id"),
        ("/oauth2/s3/feedback/i18n", "/oauth2/s3/feedback/i18n"),
    ],
)
def test_ids_are_folded_and_words_are_not(target, route):
    assert fold_paths(pa.array([target])).to_pylist() == [route]


@settings(derandomize=True, max_examples=150, deadline=None)
@given(st.lists(st.lists(st.sampled_from([*"/av0147?-.", "%40", "10"]), max_size=9).map("".join), max_size=8))
def test_folding_by_shape_agrees_with_folding_each_line(paths):
    targets = pa.array([f"/{path}" for path in paths], pa.string())
    by_shape = request_line_classes(pa.array([f"GET /{path}" for path in paths], pa.string()), {})
    assert by_shape.to_pylist() == route_classes(pa.repeat("GET", len(paths)), targets, {}).to_pylist()


def test_the_first_rule_that_matches_wins():
    requests = pa.array(["GET /a?big=1 HTTP/1.1", "POST /a HTTP/1.1", "GET /b/5 HTTP/1.1", "GET /c HTTP/1.1"])
    rules = {"big": "big=1", "a": "^/a", "b": "^GET /b/:id$"}
    assert request_line_classes(requests, rules).to_pylist() == ["big", "a", "b", "GET /c"]
    with pytest.raises(OpanaError, match="--class x"):
        request_line_classes(requests, {"x": "a(?!b)"})


def test_slugs_fold_but_a_busy_route_among_them_stays():
    final = limit_classes({f"GET /users/name{n}x/posts": 2 for n in range(300)} | {"GET /users/me/posts": 90})
    assert set(final.values()) == {"GET /users/:id/posts", "GET /users/me/posts"}


def test_the_rarest_classes_become_other():
    final = limit_classes({f"step {n}": n for n in range(1, 201)})
    assert len(set(final.values())) == MAX_CLASSES
    assert (final["step 200"], final["step 1"]) == ("step 200", "other")
