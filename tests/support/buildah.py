"""Builds and runs the Dockerfile with buildah, which needs no Docker engine, but needs root.

No image registry is asked. Debian 12 with its Python 3.11 stands in for the base image.
"""

import json
import os
import re
import shutil
import subprocess

from tests.support.clips import PROJECT

BASE_IMAGE = "docker.io/library/python:3.11-slim"
_CERTIFICATES = "etc/ssl/certs/ca-certificates.crt"
# How this machine reaches the package index and the model hub.
_PASSED_ON = re.compile(
    r"PIP_(CERT|INDEX_URL|DEFAULT_TIMEOUT)|HF_(HUB_.*T|ENDPOINT)|SSL_CERT_FILE|REQUESTS_CA_BUNDLE"
)


class Buildah:
    """Keeps its images and containers in `folder`."""

    def __init__(self, folder):
        self._folder = folder
        storage = ["--root", folder / "storage", "--runroot", folder / "run"]
        self._command = ["env", "BUILDAH_ISOLATION=chroot", "buildah", *storage]
        self._command += ["--storage-driver", "vfs"]

    def __call__(self, *arguments):
        done = subprocess.run([*self._command, *arguments], capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout.strip()

    def make_base_image(self):
        system = self._folder / "debian"
        packages = "--include=python3-venv,python3-pip,ca-certificates"
        bootstrap = ["debootstrap", "--variant=minbase", packages, "bookworm", system, _mirror()]
        subprocess.run(bootstrap, check=True, stdout=subprocess.DEVNULL)
        shutil.rmtree(system / "var/cache/apt")
        shutil.copy(f"/{_CERTIFICATES}", system / _CERTIFICATES)
        variables = {
            name: value for name, value in os.environ.items() if _PASSED_ON.fullmatch(name)
        }
        container = self("from", "scratch")
        self("add", container, system, "/")
        self("config", *_flags({**variables, "PATH": "/usr/sbin:/usr/bin"}), container)
        self("commit", "--rm", "--format", "docker", container, BASE_IMAGE)

    def build(self, tag, *options, context=PROJECT):
        return self("bud", "--format", "docker", "--pull-never", "--tag", tag, *options, context)

    def config_of(self, image):
        return json.loads(self("inspect", "--type", "image", image))["Docker"]["config"]

    def start(self, container, command, variables=(), mounts=(), **options):
        """The container shares this machine's network."""
        flags = [*_flags(dict(variables)), *(f"--volume={mount}" for mount in mounts)]
        arguments = [*self._command, "run", *flags, container, "--", *command]
        return subprocess.Popen(arguments, stdin=subprocess.DEVNULL, text=True, **options)


def _flags(variables):
    return [f"--env={name}={value}" for name, value in variables.items()]


def _mirror():
    """The one that apt is set to."""
    query = ["apt-get", "indextargets", "--format", "$(REPO_URI)", "Label: Debian"]
    return subprocess.check_output(query, text=True).split()[0]
