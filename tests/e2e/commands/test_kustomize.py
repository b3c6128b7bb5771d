"""The manual's recipes for Kustomize, with the real one."""

import json
import os
import pathlib
import re

import pytest
import yaml

from bed.process import BINARY, clean_env, install, manual, run
from bed.server import allow, policy, resource

ACCESS = [
    policy("backups", allow("s3:GetObject", "backups/*")),
    resource("StaticKey", "backups", secretRef={"name": "backups-s3"}, policies=["backups"]),
]
CASE = {"staticKey": "backups", "action": "s3:GetObject", "resource": "arn:aws:s3:::backups/a", "expect": "allow"}
WIDEN = [{"op": "replace", "path": "/spec/document/Statement/0/Resource", "value": "arn:aws:s3:::*"}]


def blocks(page, under):
    text = manual(page)
    return re.findall("^```yaml\n(.*?)^```", text[text.index(under) :], re.DOTALL | re.MULTILINE)


def write(path, *documents):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(yaml.safe_dump_all(documents))


@pytest.mark.parametrize("is_new", [False, True])
def test_the_manuals_job_shows_what_a_patch_grants(tmp_path, is_new):
    install("kustomize")
    repo, summary = tmp_path / "repo", tmp_path / "summary"
    (job,) = yaml.safe_load(manual("github-job.yaml")).values()
    path = f"{pathlib.Path(BINARY).parent}:{os.environ['PATH']}"
    env = clean_env(PATH=path, RUNNER_TEMP=tmp_path, GITHUB_STEP_SUMMARY=summary, **job["env"])

    def shell(script):
        run("bash", "-ec", script, cwd=repo, env=env)

    commit = "git add .; git -c user.name=test -c user.email=test@example.com commit -qm change"
    overlay, base = repo / job["env"]["OVERLAY"] / "kustomization.yaml", {"resources": ["../../base"]}
    write(repo / "base/access.yaml", *ACCESS)
    write(repo / "base/kustomization.yaml", {"resources": ["access.yaml"]})
    write(repo / "access-cases.yaml", [CASE])
    if not is_new:
        write(overlay, base)
    shell(f"git init -q; {commit}")
    write(overlay, base | {"patches": [{"target": {"kind": "Policy"}, "patch": json.dumps(WIDEN)}]})
    shell(commit)

    _checkout, _download, *steps = job["steps"]
    for step in steps:
        shell(step["run"])
    assert "+ static key backups: its holder can now read *" in summary.read_text()
    unrendered = run(BINARY, "diff", tmp_path / "base", repo, check=False)
    assert unrendered.returncode == 2
    assert "render it first" in unrendered.stderr


def test_references_follow_generated_names_only_with_the_manuals_configuration(tmp_path, authority):
    settings, references = blocks("gitops.md", "## Generated Secrets")[:2]
    settings = yaml.safe_load(settings)
    settings["secretGenerator"].append({"name": "idp", "literals": ["secret=s"], "files": ["ca.pem"]})
    settings["configMapGenerator"] = [{"name": "idp", "files": ["ca.pem"]}]
    ca, login = {"name": "idp", "key": "ca.pem"}, {"clientId": "a", "clientSecretRef": {"name": "idp", "key": "secret"}}
    providers = [
        resource("OpenIDProvider", name, issuer=f"https://{name}.example.com", audiences=["a"], **fields)
        for name, fields in [
            ("a", {"login": login}),
            ("b", {"caBundle": {"secretKeyRef": ca}}),
            ("c", {"caBundle": {"configMapKeyRef": ca}}),
        ]
    ]
    write(tmp_path / "access.yaml", *ACCESS, *providers)
    (tmp_path / "references.yaml").write_text(references)
    (tmp_path / "ca.pem").write_text(pathlib.Path(authority.ca).read_text())
    (tmp_path / "backups.env").write_text(f"AWS_ACCESS_KEY_ID=backups\nAWS_SECRET_ACCESS_KEY={'s' * 40}\n")

    def check():
        write(tmp_path / "kustomization.yaml", settings)
        return run(BINARY, "check", "--strict", "-", input=run("kustomize", "build", tmp_path).stdout, check=False)

    assert check().stdout == "5 checked: 0 errors, 0 warnings\n"
    del settings["configurations"]
    missed = check()
    assert (missed.returncode, missed.stdout.count("Kustomize added a hash")) == (1, 4), missed.stdout
    assert 'these files have "backups-s3-' in missed.stdout
