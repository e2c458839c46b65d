"""The workbench in headless Chromium, against the real service."""

import json
import shlex
import shutil
import subprocess

import pytest

from app.routers.examples import EXAMPLES
from tests.gate import Gate
from tests.jobs import lacking
from tests.service import PATIENCE, running_service

playwright = pytest.importorskip("playwright.sync_api")
expect = playwright.expect
expect.set_options(timeout=PATIENCE * 1000)

BROWSERS = ("chromium", "chromium-browser", "google-chrome")
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
DRAWN = "#profile .chart:not([aria-busy]) svg"


@pytest.fixture(scope="module")
def browser():
    program = next(filter(None, map(shutil.which, BROWSERS)), None) or lacking("Chromium is not on PATH")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=program, args=QUIET)


@pytest.fixture
def blank_page(browser):
    """A tab in which a script error, a blocked resource or a request to another host fails the test."""
    context = browser.new_context(permissions=["clipboard-read", "clipboard-write"])
    context.set_default_timeout(PATIENCE * 1000)
    page, faults = context.new_page(), []
    page.on("pageerror", lambda error: faults.append(error))
    page.on("console", lambda line: "Content Security Policy" in line.text and faults.append(line.text))
    page.on("request", lambda request: "//127.0.0.1:" in request.url or faults.append(request.url))
    yield page
    context.close()
    assert faults == []


@pytest.fixture
def page(blank_page, shared_service):
    blank_page.goto(shared_service.url)
    blank_page.wait_for_selector(DRAWN)
    return blank_page


def field(page, pointer):
    return page.locator(f'[id="{pointer}"]')


def enter(page, pointer, text):
    field(page, pointer).fill(text)
    field(page, pointer).press("Enter")


def assert_shows(page, service, request):
    """The page's price is the service's for this request, and its bound is no tighter."""
    page.wait_for_selector("#priced:not([aria-busy])")
    (answer,) = service.client.post("/v1/batch", json={"requests": [request]}).json()["results"]
    price, error = (float(page.inner_text(part).replace("−", "-").strip("± ")) for part in ("#price", "#error"))
    assert abs(price - answer["price"]) + answer["error"] <= error * (1 + 1e-9) + 1e-14
    assert error <= max(2 * answer["error"], 1e-9)


@pytest.mark.parametrize("family", EXAMPLES)
def test_each_family_starts_from_a_priced_example(page, shared_service, family):
    page.get_by_role("radio", name=family.replace("_", "-")).check()
    assert_shows(page, shared_service, EXAMPLES[family])
    expect(page.locator("#greeks dt")).to_have_count(5)
    expect(page.locator(f"{DRAWN} path")).to_have_count(2)
    assert "NaN" not in page.inner_html("#profile")
    assert page.is_visible("#boundary svg") == (family == "vanilla")


def test_terms_model_and_method_can_be_changed(page, shared_service):
    field(page, "/contract/exercise").select_option("european")
    field(page, "/model/type").select_option("cev")
    field(page, "/method/type").select_option("finite_difference")
    enter(page, "/method/time_steps", "40")
    enter(page, "/market/rate", "3%")
    example = EXAMPLES["vanilla"]
    changes = {
        "contract": example["contract"] | {"exercise": "european"},
        "market": example["market"] | {"rate": 0.03},
        "model": {"type": "cev", "volatility": 0.2, "beta": 0.5},
        "method": {"type": "finite_difference", "time_steps": 40},
    }
    assert_shows(page, shared_service, example | changes)
    expect(page.locator("#method")).to_contain_text("time steps 40")
    expect(page.locator("#verdict")).to_contain_text("outside tolerance")
    expect(page.locator("#boundary")).to_be_hidden()
    page.reload()
    expect(field(page, "/method/time_steps")).to_have_value("40")


def test_a_refusal_appears_beside_its_field_and_takes_the_price_away(page):
    enter(page, "/contract/strike", "-5")
    expect(field(page, "fault/contract/strike")).to_contain_text("0 or more")
    expect(field(page, "/contract/strike")).to_have_attribute("aria-invalid", "true")
    expect(page.locator("#price")).to_have_text("–")
    page.get_by_text("More market fields").click()
    page.get_by_role("button", name="Add a dividend").click()
    enter(page, "/contract/strike", "100")
    expect(field(page, "fault/market/dividends/0/time")).to_contain_text("required")
    expect(field(page, "fault/contract/strike")).to_be_hidden()
    page.get_by_role("button", name="Remove dividend 1").click()
    expect(page.locator("#verdict")).to_contain_text("within tolerance")


def test_what_is_typed_stays_text_and_warnings_are_shown(page):
    enter(page, "/contract/strike", "1,000")  # A thousand, or one? It is not guessed at.
    expect(field(page, "fault/contract/strike")).to_contain_text("number")
    enter(page, "/contract/strike", "100")
    enter(page, "/market/rate", '{"<img src=x>": 1}')
    expect(field(page, "fault/market/rate")).to_contain_text("<img src=x>")
    enter(page, "/market/rate", "0.6")
    expect(page.locator("#warnings")).to_contain_text("Looks like percent")


def test_copy_as_curl_gives_a_command_that_works(page):
    page.get_by_text("More method fields").click()
    enter(page, "/id", "it's $HOME")
    page.wait_for_selector("#priced:not([aria-busy])")
    page.get_by_role("button", name="Copy as curl").click()
    expect(page.locator("#copy")).to_have_text("Copied")
    command = page.evaluate("navigator.clipboard.readText()")
    assert json.loads(shlex.split(command)[-1]) == EXAMPLES["vanilla"] | {"id": "it's $HOME"}
    if shutil.which("curl"):
        answer = json.loads(subprocess.check_output(["sh", "-c", f"{command} --silent --noproxy '*'"]))
        assert answer["id"] == "it's $HOME" and answer["converged"]


def test_one_click_runs_a_study(page):
    field(page, "/contract/exercise").select_option("european")
    page.get_by_role("button", name="Run study").click()
    page.wait_for_function("() => document.querySelector('#study-result img')?.naturalWidth > 500")
    rows = [row.split("\t") for row in page.get_by_role("region", name="Methods").locator("tbody tr").all_inner_texts()]
    orders = {row[0]: row[1] for row in rows}
    assert float(orders["Binomial"]) == pytest.approx(1, abs=0.1) and "Finite difference" in orders
    with page.expect_download() as download:
        page.get_by_role("link", name="CSV").click()
    assert download.value.path().read_text().startswith("label,resolution,price,deviation")
    enter(page, "/market/spot", "101")
    expect(page.locator("#study-result")).to_be_hidden()


def test_it_works_by_keyboard(page, shared_service):
    page.keyboard.press("Tab")
    page.keyboard.press("ArrowRight")
    expect(page.get_by_role("radio", name="Barrier")).to_be_checked()
    for key in ("Tab", "Tab", "ArrowDown", "Tab"):  # Past the link to the API; from call to put; on to the strike.
        page.keyboard.press(key)
    page.keyboard.type("105\n")
    example = EXAMPLES["barrier"]
    assert_shows(page, shared_service, example | {"contract": example["contract"] | {"right": "put", "strike": 105}})
    page.locator(DRAWN).press("ArrowRight")
    expect(page.locator("#profile .key")).to_contain_text("at ")
    assert page.evaluate("[...document.querySelectorAll('input, select')].every((one) => one.labels.length)")


def test_it_fits_a_phone(page):
    page.set_viewport_size({"width": 360, "height": 740})
    for family in ("Convertible", "Multi-asset"):
        page.get_by_role("radio", name=family).check()
        page.get_by_role("button", name="Price", exact=True).click()
        page.wait_for_selector(DRAWN)
        expect(page.locator("#price")).to_be_in_viewport()
        assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_it_asks_for_a_key_when_the_service_wants_one_and_cancels_a_study(blank_page, tmp_path):
    gate = Gate(tmp_path / "gate", [24])
    with running_service({"PRICEBOUND_API_KEYS": "sesame"}, gate=gate) as service:
        page = blank_page
        page.goto(service.url)
        page.get_by_label("API key").fill("wrong")
        page.keyboard.press("Enter")
        expect(page.locator("#key-fault")).to_contain_text("does not know")
        page.get_by_label("API key").fill("sesame")
        page.keyboard.press("Enter")
        page.wait_for_selector(DRAWN)
        page.get_by_role("button", name="Copy as curl").click()
        assert "Authorization" in page.inner_text("#curl") and "sesame" not in page.inner_text("#curl")
        page.get_by_role("button", name="Run study").click()
        expect(page.locator("#study-progress")).to_be_visible()
        page.get_by_role("button", name="Cancel").click()
        expect(page.locator("#study-status")).to_contain_text("Cancelled")
