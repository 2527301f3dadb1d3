"""`make check-image` runs this on the image that it has built. It needs root and buildah."""

import json
import shutil
from contextlib import contextmanager

from tests.deploy.shipped import assert_console_shows_the_round, charge_the_example_book, launch_of
from tests.support.rig import Served, run

IMAGE = "localhost/posfee:check"


def buildah(*arguments):
    result = run("buildah", *arguments)
    assert result.returncode == 0, result.stderr
    return result.stdout.strip()


@contextmanager
def container(site, service, **changes):
    """The image's own entry point and user, with the settings and the volumes of Compose."""
    image = json.loads(buildah("inspect", "--type", "image", IMAGE))["OCIv1"]["config"]
    variables, folders = site.settings("compose", service)
    options = [f"--env={name}={value}" for name, value in (variables | changes).items()]
    options += [f"--volume={folder}:{mount}" for mount, folder in folders.items()]
    if volume := folders.get(image["WorkingDir"]):
        # As an engine does for a new named volume.
        shutil.chown(volume, *map(int, image["User"].split(":")))
    command = [*image["Entrypoint"], *launch_of("compose", service)[0]]
    name = buildah("from", "--pull-never", IMAGE)
    try:
        assert buildah("run", name, "id", "-un") == "posfee"
        with Served(site.folder / service, ["buildah", "run", *options, name, *command]) as served:
            yield served
    finally:
        buildah("rm", name)


def test_the_image_serves_a_round_and_the_console(site):
    with container(site, "gateway") as gateway:
        charge_the_example_book(site.cli("operator", gateway.address()))
        with container(site, "console", POSFEE_TARGET=gateway.address()) as console:
            assert_console_shows_the_round(site, console.address())
