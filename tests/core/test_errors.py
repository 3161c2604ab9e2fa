import pytest

import condensin
from condensin.core.errors import url_name, warn

NAMES = {
    "https://host/a.cnd?token=secret&b=c": "https://host/a.cnd",
    "https://host/a.cnd#secret": "https://host/a.cnd",
    "https://user:se@cret@host:80/a.cnd": "https://host:80/a.cnd",
    "s3://key:sec/ret@bucket/a.cnd": "s3://bucket/a.cnd",
    "https:/user:secret@host/a.cnd?secret": "https:/host/a.cnd",
    "zip://a.cnd::https://user:secret@host/all.zip?secret": "zip://a.cnd::https://host/all.zip",
    "https://host:80/me@work/a.cnd": "https://host:80/me@work/a.cnd",
}


@pytest.mark.parametrize(("url", "name"), NAMES.items())
def test_no_message_has_the_secrets_of_a_url(url, name):
    assert url_name(url) == name
    assert str(condensin.Error(f"can't read {url}: is {url!r} there?")) == f"can't read {name}: is {name!r} there?"
    with pytest.warns(condensin.CondensinWarning) as caught:
        warn(f"{url} is lossy")
    assert str(caught[0].message) == f"{name} is lossy"


def test_a_local_name_is_left_alone():
    assert str(condensin.Error("can't read me@work/why?.cnd#2")) == "can't read me@work/why?.cnd#2"
