import pytest


@pytest.fixture
def page(browser):
    """A desktop window, patient enough for a busy machine."""
    with browser.new_context(viewport={"width": 1280, "height": 900}) as context:
        context.set_default_timeout(120_000)
        yield context.new_page()
