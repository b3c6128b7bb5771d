"""The table of operations beside the models that boto3 and AWS CLI 2 are built from, so that additions show here."""

import fnmatch
import json
import pathlib
import re
import shutil

import botocore.session
import pytest

from bed.process import install, manual

PAGE = manual("s3-api.md")
ROWS = {row[0].strip("| "): row for row in (line.split(" | ") for line in re.findall(r"(?m)^\| [A-Z].*", PAGE))}
EVERYWHERE = [
    *re.findall("`(.*?)`", PAGE.split("Only the listed")[1].split("Any `")[0]),
    "content-length",
    "x-amz-request-payer",
]
# A client sends these only when its user asks for a feature of AWS alone, and they are refused by name.
REFUSED = ["x-amz-write-offset-bytes", "x-amz-object-lock-event-hold*", "x-amz-mfa", "x-amz-bucket-namespace"]


def of_boto3():
    return botocore.session.get_session().get_component("data_loader").load_service_model("s3", "service-2")


def of_aws_cli_2():
    install("aws2")
    installed = pathlib.Path(shutil.which("aws2")).resolve().parents[1]
    return json.loads(next(installed.glob("lib/*/site-packages/awscli/botocore/data/s3/*/service-2.json")).read_text())


@pytest.mark.parametrize("load", [of_boto3, of_aws_cli_2])
def test_each_header_and_parameter_of_a_served_operation_is_known(load):
    model, unknown = load(), []
    for name, (_, request, _, parameters, headers, _) in ROWS.items():
        known = [*re.split("[?&`]", request), *re.findall("`(.*?)`", parameters + headers), *EVERYWHERE, *REFUSED]
        for member in model["shapes"][model["operations"][name]["input"]["shape"]]["members"].values():
            if member.get("location") in ("header", "headers", "querystring"):
                sent = member["locationName"].lower()
                unknown += [] if any(fnmatch.fnmatch(sent, each.lower()) for each in known) else [(name, sent)]
    assert len(ROWS) > 60 and unknown == []
