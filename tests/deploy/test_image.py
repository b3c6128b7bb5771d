"""The image of a release, whose build trains the binary. The compiler is a stand-in, and the training is real."""

import re

from bed.process import BINARY, REPO, run
from rig import images


def test_a_profile_guided_image_is_built_twice_with_a_training_between():
    said = images.build_bucketpass("localhost/guided", BINARY, profile_guided=True)
    assert re.findall(r"cargo has the flags -C([a-z-]+)", said) == ["profile-generate", "profile-use"]
    container = images.buildah("from", "localhost/guided")
    assert images.VERSION in images.buildah("run", "--network=host", container, "bucketpass", "--version")


def test_training_stops_at_an_answer_that_it_did_not_expect(tmp_path):
    # Such a profile would make refusals fast, and everything else slow.
    binary = tmp_path / "bucketpass"
    binary.write_text(
        f'#!/bin/sh\n[ "$1" != serve ] || sed -i /s3:PutObject/d manifests/demo.yaml\nexec {BINARY} "$@"\n'
    )
    binary.chmod(0o755)
    done = run(REPO / "release/train", binary, check=False)
    assert done.returncode and "/demo/alice/small got the status 403, not 200" in done.stderr
