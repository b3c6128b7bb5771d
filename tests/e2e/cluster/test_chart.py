"""The Helm chart, on a real API server."""

import json

import pytest
import yaml

from bed.cluster import CHART, CRDS, Cluster, Namespace, core, example
from bed.process import BINARY, eventually, manual, run
from bed.server import ROLE, allow, policy

pytest_plugins = ["bed.cluster"]

NEEDED = "--set=store.url=http://127.0.0.1:1,store.existingSecret=store"
BUILT_IN_OPTIONS = (
    "--set=ingress.enabled=true,ingress.host=s3.example.com,ingress.tlsSecret=s3,domains={s3.example.com},"
    "console.ingress.enabled=true,console.ingress.host=console.example.com,console.ingress.tlsSecret=console,"
    "networkPolicy.enabled=true,cannedPolicies.enabled=true,store.caConfigMap=ca,store.trailers=false,"
    "store.allowGrants=true,allowAnonymous=true,console.files=true,"
    "trustedProxies={10.0.0.0/8},nodeSelector.pool=storage,podLabels.team=storage"
)
OTHER_OPTIONS = (
    "--set=serviceMonitor.enabled=true,tls.certManager.enabled=true,tls.certManager.issuerRef.name=ca,"
    "injection.enabled=true,validation.enabled=true,delegation.enabled=true,service.clusterIP=10.96.0.200"
)


def render(*flags, namespace="storage"):
    text = run("helm", "template", "bucketpass", CHART, "--namespace", namespace, NEEDED, *flags).stdout
    return [each for each in yaml.safe_load_all(text) if each]


def of_kind(objects, kind):
    return [each for each in objects if each["kind"] == kind]


def pod(labels, **spec):
    containers = [{"name": "app", "image": "app"}]
    return core("Pod", "app", spec={"containers": containers} | spec) | {"metadata": {"name": "app", "labels": labels}}


def variables(container):
    return {each["name"]: each.get("value") for each in container.get("env", [])}


@pytest.mark.parametrize("flags", [(), (BUILT_IN_OPTIONS, OTHER_OPTIONS)], ids=["defaults", "everything"])
def test_it_lints_and_renders_the_same_every_time(flags):
    run("helm", "lint", "--strict", CHART, NEEDED, *flags)
    assert render(*flags) == render(*flags)


@pytest.mark.parametrize(
    ("values", "named"),
    [
        ("store.url=", "store.url"),
        ("store.existingSecret=", "store.existingSecret"),
        ("store.url=minio:9000", "/store/url"),
        ("replicaCount=3", "replicaCount"),
        ("injection.enable=true", "'enable'"),
        ("ingress.enabled=true", "ingress.host"),
        ("console.ingress.enabled=true", "console.ingress.host"),
        ("ingress.enabled=true,ingress.host=a,console.ingress.enabled=true,console.ingress.host=a", "must differ"),
        ("console.files=true", "console.files needs publicUrl"),
        ("tls.certManager.enabled=true", "issuerRef.name"),
        ("tls.existingSecret=tls,injection.enabled=true", "injection.endpoint"),
    ],
)
def test_a_missing_or_unknown_value_fails_with_its_name(values, named):
    done = run("helm", "template", CHART, NEEDED, "--set", values, check=False)
    assert done.returncode != 0 and named in done.stderr, done.stderr


def test_injection_on_an_older_cluster_says_what_it_needs():
    older = ("--kube-version=1.34.3", "--api-versions=admissionregistration.k8s.io/v1/ValidatingWebhookConfiguration")
    done = run("helm", "template", CHART, NEEDED, *older, "--set=injection.enabled=true", check=False)
    assert "needs Kubernetes 1.36" in done.stderr and "v1.34.3" in done.stderr, done.stderr
    assert render(*older)


def test_the_consoles_files_are_off_until_asked_for():
    def is_off(*flags):
        [deployment] = of_kind(render(*flags), "Deployment")
        return "--no-console-files" in deployment["spec"]["template"]["spec"]["containers"][0]["args"]

    # An upgrade with --reuse-values has no such value at all.
    assert is_off() and is_off("--set=console.files=null") and not is_off(BUILT_IN_OPTIONS)


def test_the_templated_crds_are_the_generated_ones_and_name_the_namespace():
    named = CRDS.read_text().replace("namespace of bucketpass itself", "namespace of bucketpass itself, storage")
    generated = {crd["metadata"]["name"]: crd["spec"] for crd in yaml.safe_load_all(named) if crd}
    rendered = of_kind(render(), "CustomResourceDefinition")
    assert {crd["metadata"]["name"]: crd["spec"] for crd in rendered} == generated
    assert {crd["metadata"]["annotations"]["kustomize.toolkit.fluxcd.io/prune"] for crd in rendered} == {"disabled"}
    assert "${" not in json.dumps(render(BUILT_IN_OPTIONS, OTHER_OPTIONS)), "Flux would substitute it"
    unkept = of_kind(render("--set=crds.keep=false"), "CustomResourceDefinition")
    assert [crd["metadata"].get("annotations") for crd in unkept] == [None] * len(generated)


def test_two_installations_share_no_cluster_scoped_name():
    def names(namespace):
        objects = render("--set=crds.enabled=false", OTHER_OPTIONS, namespace=namespace)
        return {(each["kind"], each["metadata"]["name"]) for each in objects if "namespace" not in each["metadata"]}

    assert len(names("one")) == 10 and not names("one") & names("two")


def test_the_options_reach_the_binary_and_agree_with_each_other():
    objects = render(BUILT_IN_OPTIONS, OTHER_OPTIONS)
    spec = of_kind(objects, "Deployment")[0]["spec"]["template"]["spec"]
    (container,), (certificate,) = spec["containers"], of_kind(objects, "Certificate")
    assert {"--public-url=https://s3.example.com", "--console-url=https://console.example.com"} < {*container["args"]}
    assert {"name": "tls", "secret": {"secretName": certificate["spec"]["secretName"]}} in spec["volumes"]
    assert certificate["spec"]["ipAddresses"] == ["10.96.0.200"]
    assert spec["enableServiceLinks"] is False
    wanted = of_kind(objects, "ServiceMonitor")[0]["spec"]["selector"]["matchLabels"].items()
    (scraped,) = [each for each in of_kind(objects, "Service") if wanted <= each["metadata"]["labels"].items()]
    assert [port["targetPort"] for port in scraped["spec"]["ports"]] == ["admin"]
    # The flags are read in order, so a wrong one fails before the help is printed.
    run(BINARY, *container["args"], "--help")


def test_install_upgrade_and_uninstall_keep_the_resources(tmp_path):
    with Cluster(tmp_path) as cluster:
        home = Namespace(cluster)
        refused = home.helm("install", "bucketpass", CHART, NEEDED, "--set=cannedPolicies.enabled=true", check=False)
        assert "Install without cannedPolicies.enabled, then run `helm upgrade" in refused.stderr
        home.helm("install", "bucketpass", CHART, NEEDED)
        cluster.kubectl("wait", "--for=condition=Established", "-f", CRDS)
        assert home.get("deployment", "bucketpass")["spec"]["replicas"] == 2
        assert home.get("poddisruptionbudget", "bucketpass")["spec"]["maxUnavailable"] == 1
        home.apply(policy("mine", allow()))

        crd = ("customresourcedefinition", "policies.bucketpass.dev")
        aliases = "/spec/versions/0/schema/openAPIV3Schema/properties/spec/properties/aliases"
        current = home.get(*crd)["spec"]
        older = json.dumps([{"op": "remove", "path": aliases}])
        home.kubectl("patch", *crd, "--field-manager=older", "--type=json", "-p", older)
        home.helm("upgrade", "bucketpass", CHART, NEEDED, BUILT_IN_OPTIONS, "--set=replicas=3", "--force-conflicts")
        assert home.get(*crd)["spec"] == current
        assert home.get("deployment", "bucketpass")["spec"]["replicas"] == 3
        assert len(home.get("ingress,networkpolicy,s3policy")["items"]) == 2 + 1 + 4

        home.helm("uninstall", "bucketpass")
        left = home.get("deployment,service,role,ingress,s3policy")["items"]
        assert [each["metadata"]["name"] for each in left] == ["mine"]
        home.helm("install", "bucketpass", CHART, NEEDED)


def test_the_pod_passes_the_restricted_profile(cluster):
    home = Namespace(cluster)
    home.kubectl("label", "namespace", home.name, "pod-security.kubernetes.io/enforce=restricted")
    home.apply(core("ServiceAccount", "bucketpass"))
    eventually(lambda: "violates PodSecurity" in home.admit(pod({}), check=False).stderr)
    for flags in [(), (BUILT_IN_OPTIONS, OTHER_OPTIONS)]:
        home.admit(core("Pod", "bucketpass", spec=of_kind(render(*flags), "Deployment")[0]["spec"]["template"]["spec"]))


def test_the_service_account_has_no_rights_beyond_its_job(site):
    def can(*what):
        user = f"--as=system:serviceaccount:{site.name}:{site.account}"
        return site.kubectl("auth", "can-i", user, *what, check=False).stdout.strip()

    assert can("list", "secrets") == "yes"
    for_teams = ["list s3delegation", "list rp -n default", "list namespaces"]
    for what in [
        "list secrets -n default",
        "patch s3policy",
        "create rp",
        "update lease/other -n default",
        "create pods",
        *for_teams,
    ]:
        assert can(*what.split()) == "no", what


def test_a_labelled_pod_gets_the_token_and_the_variables(cluster):
    home, other, team = Namespace(cluster), Namespace(cluster), Namespace(cluster)
    install = ("install", "bucketpass", CHART, NEEDED, "--set=crds.enabled=false,injection.enabled=true")
    home.helm(*install)
    own = "injection.label=other/role,injection.audience=other,injection.endpoint=https://s3.example.com"
    other.helm(*install, "--set", own)

    def admitted(pod):
        return json.loads(team.admit(pod).stdout)["spec"]

    def tokens(spec):
        found = [volume for volume in spec["volumes"] if volume["name"] == "bucketpass-token"]
        return [volume["projected"]["sources"][0]["serviceAccountToken"] for volume in found]

    label = {"bucketpass.dev/role": "workloads"}
    eventually(lambda: tokens(admitted(pod(label))) and tokens(admitted(pod({"other/role": "x"}))))
    endpoint = f"http://{home.get('service', 'bucketpass')['spec']['clusterIP']}:9000"
    expected = {
        "AWS_ROLE_ARN": ROLE + "workloads",
        "AWS_WEB_IDENTITY_TOKEN_FILE": "/var/run/secrets/bucketpass.dev/token",
        "AWS_ENDPOINT_URL_STS": endpoint,
        "AWS_ENDPOINT_URL_S3": endpoint,
        "AWS_REGION": "us-east-1",
        "AWS_DEFAULT_REGION": "us-east-1",
    }
    mount = {"name": "bucketpass-token", "mountPath": "/var/run/secrets/bucketpass.dev", "readOnly": True}
    env = [{"name": "Z", "value": "1"}, {"name": "AWS_REGION", "value": "mine"}, {"name": "A", "value": "$(Z)"}]
    mounts = [{"name": "scratch", "mountPath": "/scratch"}]
    plain, tuned = {"name": "plain", "image": "a"}, {"name": "tuned", "image": "a", "env": env, "volumeMounts": mounts}
    init, volumes = {"name": "init", "image": "a"}, [{"name": "scratch", "emptyDir": {}}]
    spec = admitted(pod(label, containers=[plain, tuned], initContainers=[init], volumes=volumes))
    assert tokens(spec) == [{"audience": "bucketpass", "expirationSeconds": 3600, "path": "token"}]
    containers = spec["initContainers"] + spec["containers"]
    own = {"Z": "1", "AWS_REGION": "mine", "A": "$(Z)"}
    assert [variables(each) for each in containers] == [expected, expected, expected | own]
    assert [each["volumeMounts"].count(mount) for each in containers] == [1, 1, 1]
    assert containers[2]["env"][:3] == env and containers[2]["volumeMounts"][0] == mounts[0]
    assert spec["volumes"][0] == volumes[0]
    assert admitted(pod(label, **spec)) == spec

    bare = admitted(pod(label, automountServiceAccountToken=False))
    assert variables(bare["containers"][0]) == expected and bare["containers"][0]["volumeMounts"] == [mount]

    untouched = admitted(pod({"app": "other"}))
    assert not tokens(untouched) and not variables(untouched["containers"][0])

    theirs = admitted(pod({"other/role": "x"}))
    assert [token["audience"] for token in tokens(theirs)] == ["other"]
    assert variables(theirs["containers"][0])["AWS_ENDPOINT_URL_S3"] == "https://s3.example.com"

    by_hand = admitted(*example("pod.yaml"))
    assert tokens(by_hand) == tokens(spec) and mount in by_hand["containers"][0]["volumeMounts"]
    assert variables(by_hand["containers"][0]).keys() == expected.keys()


def test_an_upgrade_passes_once_aks_has_edited_the_webhooks(cluster, request):
    home = Namespace(cluster)
    release = ("bucketpass", CHART, NEEDED, "--set=crds.enabled=false,validation.enabled=true")
    home.helm("install", *release)
    request.addfinalizer(lambda: home.helm("uninstall", "bucketpass"))
    configuration = f"validatingwebhookconfiguration/bucketpass.{home.name}"
    selector = home.get(configuration)["webhooks"][0]["namespaceSelector"]
    not_theirs = {"key": "kubernetes.azure.com/managedby", "operator": "NotIn", "values": ["aks"]}
    selector["matchExpressions"] = [*selector.get("matchExpressions", []), not_theirs]
    patch = json.dumps([{"op": "replace", "path": "/webhooks/0/namespaceSelector", "value": selector}])
    home.kubectl("patch", configuration, "--field-manager=admissionsenforcer", "--type=json", "-p", patch)
    home.helm("upgrade", *release, "--set=validation.timeoutSeconds=7")
    (webhook,) = home.get(configuration)["webhooks"]
    assert (webhook["timeoutSeconds"], webhook["namespaceSelector"]) == (7, selector)


def test_replicas_can_be_left_to_an_autoscaler(cluster):
    home = Namespace(cluster)
    release = ("bucketpass", CHART, NEEDED, "--set=crds.enabled=false")
    home.helm("install", *release)
    home.kubectl("scale", "deployment/bucketpass", "--replicas=5")
    for flags, replicas in [
        (["--set=replicas=null"], 5),
        (["--reuse-values", "--set=podLabels.team=storage"], 5),
        (["--set=replicas=0", "--force-conflicts"], 0),
    ]:
        home.helm("upgrade", *release, *flags)
        assert home.get("deployment", "bucketpass")["spec"]["replicas"] == replicas


def test_the_manuals_audit_log_lies_on_a_volume(cluster, tmp_path):
    section = manual("install.md").split("### An audit log in a file")[1]
    (tmp_path / "values.yaml").write_text(section.split("```yaml")[1].split("```")[0])
    (deployment,) = of_kind(render("--values", tmp_path / "values.yaml"), "Deployment")
    home = Namespace(cluster)
    home.apply(core("ServiceAccount", "bucketpass"))
    spec = json.loads(home.admit(core("Pod", "bucketpass", spec=deployment["spec"]["template"]["spec"])).stdout)["spec"]
    (container,) = spec["containers"]
    (writable,) = [each for each in container["volumeMounts"] if not each.get("readOnly")]
    assert f"--audit-log={writable['mountPath']}/audit.jsonl" in container["args"]
    assert {"name": writable["name"], "emptyDir": {}} in spec["volumes"]


def test_the_audit_values_become_flags():
    def audit_flags(*values):
        (deployment,) = of_kind(render(*values), "Deployment")
        return [each for each in deployment["spec"]["template"]["spec"]["containers"][0]["args"] if "--audit" in each]

    assert audit_flags() == []
    assert audit_flags("--set=audit.bucket=trail,audit.context=true") == ["--audit-bucket=trail", "--audit-context"]
