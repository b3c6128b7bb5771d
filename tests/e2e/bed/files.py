"""A person at the console's files.

PYTEST_DONT_REWRITE: tests import this before pytest loads it as a plugin.
"""

import pathlib
import urllib.error
import urllib.request

import pytest
from playwright.sync_api import expect

from .browser import press
from .keycloak import people
from .server import allow, policy

EVERYDAY = ["s3:GetObject", "s3:PutObject", "s3:DeleteObject", "s3:AbortMultipartUpload"]
HOME = "home/${jwt:preferred_username}/"


def listing_of(bucket, *prefixes):
    return allow("s3:ListBucket", bucket, Condition={"StringLike": {"s3:prefix": list(prefixes)}})


def home_folder(bucket, actions=EVERYDAY):
    return [allow(actions, f"{bucket}/{HOME}*"), listing_of(bucket, f"{HOME}*")]


def staff_with(issuer, statements, provider=None, **role):
    return [*people(issuer, provider, {"policies": ["files"], "grants": []} | role), policy("files", *statements)]


@pytest.fixture
def bucket(store):
    return store.bucket()


@pytest.fixture
def visit(keycloak, serve, log_in, store, bucket):
    """Gives the page of a new person with these statements. It has `server`, `user`, `home` and `put` set."""

    def start(statements=None, *flags, files=(), browser=None, role=None, **options):
        user = keycloak.user()
        home = f"home/{user.name}/"

        def put(name, body=None, **more):
            store.s3.put_object(Bucket=bucket, Key=home + name, Body=name.encode() if body is None else body, **more)

        for name in files:
            put(name)
        server = serve(staff_with(keycloak, statements or home_folder(bucket), **role or {}), *flags, **options)
        page = log_in(server, user, **browser or {})
        page.server, page.user, page.home, page.put = server, user, home, put
        return page

    return start


def names(page):
    return page.locator("#entries tbody bdi").all_text_contents()


def row(page, name):
    return page.locator("#entries tbody tr").nth(names(page).index(name))


def open_folder(page, name):
    with page.expect_navigation():
        row(page, name).locator("a").click()


def save(page, name):
    with page.expect_download() as started:
        row(page, name).locator("a").click()
    return started.value


def download(page, name):
    return pathlib.Path(save(page, name).path()).read_bytes()


def pick(page, files):
    """`files` is a path, or bytes by name."""
    if isinstance(files, dict):
        files = [{"name": name, "mimeType": "", "buffer": body} for name, body in files.items()]
    is_folder = isinstance(files, pathlib.Path) and files.is_dir()
    with page.expect_file_chooser() as chooser:
        page.get_by_role("button", name="Upload a folder" if is_folder else "Upload files").click()
    chooser.value.set_files(files)


def drop(page, *paths):
    """As the desktop would."""
    devtools = page.context.new_cdp_session(page)
    data = {"items": [], "files": list(map(str, paths)), "dragOperationsMask": 1}
    for step in ("dragEnter", "dragOver", "drop"):
        devtools.send("Input.dispatchDragEvent", {"type": step, "x": 200, "y": 300, "data": data})


def expect_uploads(page, summary, seconds=30):
    expect(page.locator("#upload-summary")).to_have_text(summary, timeout=seconds * 1000)


def share(page, name):
    with page.expect_navigation():
        row(page, name).locator("[title=Share]").click()
    return page.text_content("#link")


def delete(page, *chosen):
    for name in chosen:
        row(page, name).locator("[type=checkbox]").check()
    press(page, "selected")
    press(page, "Delete")


def new_folder(page, name):
    page.get_by_role("button", name="New folder").click()
    page.fill("#new-folder [name=name]", name)
    press(page, "Create")


def fetch(link):
    """The status and the body, for someone with no login."""
    try:
        with urllib.request.urlopen(link) as answer:
            return answer.status, answer.read()
    except urllib.error.HTTPError as error:
        return error.code, error.read()
