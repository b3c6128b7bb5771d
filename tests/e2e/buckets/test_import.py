"""`import minio --buckets`, on a real MinIO's export."""

import json

from bed.buckets import EXPIRY, LOCK
from bed.process import BINARY, clean_env, run
from bed.recorder import Tap
from bed.store import ROOT, MinIO

pytest_plugins = ["bed.buckets"]


def test_the_imported_buckets_adopt_minios_and_change_nothing(routed, tmp_path, request):
    minio = MinIO(tmp_path / "minio")
    request.addfinalizer(minio.kill)
    env = clean_env(HOME=tmp_path, MC_HOST_old=minio.url.replace("//", f"//{':'.join(ROOT.values())}@"))
    for name in ("logs", "all-versions", "partly-versioned"):
        minio.bucket(name)
    minio.bucket("vault", ObjectLockEnabledForBucket=True)
    minio.s3.put_object_lock_configuration(Bucket="vault", ObjectLockConfiguration=LOCK)
    minio.s3.put_bucket_lifecycle_configuration(Bucket="logs", LifecycleConfiguration=EXPIRY)
    for command in [
        "version enable old/logs",
        "ilm rule add old/logs --noncurrent-expire-days 3 --tags a=1&b=2 --prefix old/ --size-gt 5",
        "ilm rule add old/all-versions --expire-days 3 --expire-all-object-versions",
        "version enable old/partly-versioned --excluded-prefixes tmp/",
        "admin cluster bucket export old",
    ]:
        run("mc", *command.split(), env=env, cwd=tmp_path)
    (export,) = tmp_path.glob("*.zip")
    assert run(BINARY, "import", "minio", export, check=False).returncode == 2

    done = run(BINARY, "import", "minio", "--buckets", "-o", "json", export)
    manifests = json.loads(done.stdout)["items"]
    specs = {each["metadata"]["name"]: each["spec"] for each in manifests}
    assert specs.pop("vault") == {"versioning": "Enabled", "objectLock": LOCK}
    logs = specs.pop("logs")
    assert (logs["versioning"], logs["lifecycle"]["Rules"][0]) == ("Enabled", EXPIRY["Rules"][0])
    tags = [{"Key": "a", "Value": "1"}, {"Key": "b", "Value": "2"}]
    assert logs["lifecycle"]["Rules"][1]["Filter"] == {
        "And": {"Prefix": "old/", "Tags": tags, "ObjectSizeGreaterThan": 5}
    }
    assert specs == {"ready": {}, "all-versions": {}, "partly-versioned": {}}
    lifecycle, versioning = json.loads(done.stderr)["notCarriedOver"]
    assert "ExpiredObjectAllVersions" in lifecycle and "no versions of some keys" in versioning

    tap = Tap(minio.url)
    request.addfinalizer(tap.stop)
    routed(*manifests, store_url=tap.url)
    assert tap.writes() == [] and any("lifecycle" in target for _, target, *_ in tap.seen)
