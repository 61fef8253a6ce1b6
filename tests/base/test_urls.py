from opana.base.urls import without_secrets


def test_secrets_are_removed():
    assert without_secrets("https://me:pw@host:9090/p?token=1") == "https://host:9090/p"
