"""Random manifests and changes to them, over so few names that statements, callers and requests often meet."""

import collections
import copy

from .server import document, policy, provider, public, resource, role, static_key

HOME, TEAM, BUCKET = "bucketpass", "team-a", "agreement"
FOLDERS = ["ann", "bob", "shared", TEAM]
POLICIES = [f"policy-{number}" for number in range(5)]
LIMITS = ["limit-0", "limit-1"]
TEAM_POLICIES = ["own-0", "own-1"]
ROLES_FOR_PODS = ["workloads", f"{TEAM}/app"]
USERNAMES = {"plain": "ann", "narrowed": "bob"}
THE_CLUSTER = resource("OpenIDProvider", "pods", kubernetes={}, audiences=["bucketpass"])

PUBLIC_ACTIONS = ["s3:GetObject", "s3:GetObjectVersion", "s3:ListBucket"]
ACTIONS = [
    *PUBLIC_ACTIONS,
    *("s3:PutObject", "s3:DeleteObject", "s3:PutObjectTagging", "s3:ListBucketVersions"),
    *("s3:*", "s3:Get*", "s3:Put*", "s3:List*", "s3:*Object", "s3:*Tagging", "s3:deleteobject*"),
]
VARIABLES = [
    "${jwt:preferred_username}",
    "${jwt:groups}",
    "${jwt:team, 'shared'}",
    "${jwt:kubernetes.io.namespace}",
    "${aws:username}",
    "${bucketpass:namespace}",
]
CLAIM_RULES = [{"groups": "shared"}, {"groups": "team-*"}, {"team": "bob"}, {"preferred_username": "a?n"}]
ACCOUNT_RULES = [(TEAM, "*"), ("team-*", "app"), ("shared", "job"), ("*", "*")]


def in_team(manifest):
    manifest["metadata"]["namespace"] = TEAM
    return manifest


class Generator:
    """`people` and `pods` are the issuers of the two providers. With no `pods`, the cluster is that provider."""

    def __init__(self, random, people, pods):
        self.random, self.people, self.pods = random, people, pods
        self.edited = collections.Counter()

    def chance(self, probability):
        return self.random.random() < probability

    def some(self, choices, most=2):
        return self.random.sample(choices, self.random.randint(1, most))

    def folder(self):
        return self.random.choice(VARIABLES if self.chance(0.35) else FOLDERS)

    def arns(self):
        paths = ["/*", "*", "/*.txt", "/???/*", *(f"/{self.folder()}/*" for _ in range(4)), f"/{self.folder()}/*.log"]
        paths = self.some(paths) + ([""] if self.chance(0.4) else [])
        return [f"arn:aws:s3:::{BUCKET}{path}" for path in paths]

    def condition(self):
        choice = self.random.choice
        like = choice(["StringLike", "StringLike", "StringNotLike", "StringLikeIfExists"])
        equals = choice(["StringEquals", "StringNotEquals", "StringEqualsIfExists"])
        quantified = choice(["ForAnyValue:StringEquals", "ForAllValues:StringLike", "StringNotEquals"])
        operator, key, value = choice(
            [
                (like, "s3:prefix", f"{self.folder()}/*"),
                (like, "s3:prefix", ["", f"{self.folder()}/*"]),
                (quantified, "jwt:groups", self.some(FOLDERS)),
                (equals, "jwt:team", "bob"),
                ("Null", choice(["jwt:team", "aws:username", "s3:prefix"]), choice(["true", "false"])),
                (equals, "aws:PrincipalType", choice(["AssumedRole", "User", "Anonymous"])),
                (
                    choice(["ArnLike", "ArnNotLike"]),
                    "aws:PrincipalArn",
                    f"arn:aws:iam::*:{choice(['role/s', 'user/'])}*",
                ),
                (equals, "aws:username", choice(["ann", "bob"])),
                (equals, "bucketpass:namespace", choice([HOME, TEAM])),
                (equals, choice(["s3:ExistingObjectTag/class", "s3:RequestObjectTag/class"]), "secret"),
            ]
        )
        return {operator: {key: value}}

    def statement(self, effect, actions=ACTIONS):
        # An anonymous Policy is invalid with a NotAction, which takes in writes.
        negates_action = actions is ACTIONS and self.chance(0.15)
        statement = {
            "Effect": effect,
            "NotAction" if negates_action else "Action": self.some(actions, 3),
            "NotResource" if self.chance(0.15) else "Resource": self.arns(),
        }
        if self.chance(0.6 if effect == "Deny" else 0.35):
            statement["Condition"] = self.condition() | (self.condition() if self.chance(0.2) else {})
        return statement

    def statements(self, actions=ACTIONS):
        effects = ["Allow", "Allow", self.random.choice(["Allow", "Deny"])]
        return [self.statement(effect, actions) for effect in effects]

    def limit(self):
        """The statements of a boundary or a session policy, which must be wide for anything to pass both layers."""
        wide = {"Effect": "Allow", "Action": self.some(["s3:Get*", "s3:*Object", "s3:*"]), "Resource": "*"}
        return [wide, *self.statements()[1:]]

    def session_policy(self):
        return document(*self.limit())

    def trust_in_people(self):
        return [{"anyone": True}] if self.chance(0.4) else [{"claims": each} for each in self.some(CLAIM_RULES)]

    def trust_in_pods(self):
        return [{"serviceAccount": {"namespace": space, "name": name}} for space, name in self.some(ACCOUNT_RULES)]

    def role_for_people(self, name, policies, **spec):
        grants = [{"claims": each, "policies": self.some(policies, 1)} for each in self.some(CLAIM_RULES)]
        return role(name, *self.some(policies), trust=self.trust_in_people(), grants=grants, **spec)

    def role_for_pods(self, name, policies):
        return role(name, *self.some(policies), provider="pods", trust=self.trust_in_pods())

    def delegation(self, provider, trust):
        spec = {"namespaces": ["team-*"], "provider": provider, "boundary": self.some(LIMITS), "trust": trust}
        return resource("Delegation", provider, **spec)

    def manifests(self):
        """The same resources in the same order each time, with other contents."""
        claim = {"allowedPolicies": self.random.choice([["policy-*"], POLICIES[:3], POLICIES[1:]])}
        own_group = [{"claims": {"groups": "${bucketpass:namespace}"}}]
        return [
            provider(self.people, login={"clientId": "bucketpass"}, policyClaim=claim),
            provider(self.pods, "pods") if self.pods else THE_CLUSTER,
            *(policy(name, *self.statements()) for name in POLICIES),
            *(policy(name, *self.limit()) for name in LIMITS),
            public("public", *self.statements(PUBLIC_ACTIONS)),
            self.role_for_people("staff", POLICIES, assumeRole=True, accessKeys={"maxLifetime": "1d"}),
            self.role_for_pods("workloads", POLICIES),
            *static_key("plain", *self.some(POLICIES), username=USERNAMES["plain"], assumeRole=True),
            *static_key("narrowed", *self.some(POLICIES), username=USERNAMES["narrowed"], narrowedBy=self.some(LIMITS)),
            self.delegation("idp", self.random.choice([own_group, self.trust_in_people()])),
            self.delegation("pods", self.trust_in_pods()),
            *(in_team(policy(name, *self.statements())) for name in TEAM_POLICIES),
            in_team(self.role_for_people("members", TEAM_POLICIES)),
            in_team(self.role_for_pods("app", TEAM_POLICIES)),
        ]

    def changed(self, manifests, edits):
        """Each edit takes one field or one statement from other random manifests, or removes a statement."""
        manifests = copy.deepcopy(manifests)
        pairs = [(own, new) for own, new in zip(manifests, self.manifests(), strict=True) if own != new]
        self.random.shuffle(pairs)
        # Those edited least go first, so that a few changes reach every resource.
        pairs.sort(key=lambda pair: self.edited[pair[0]["metadata"]["name"]])
        for manifest, other in pairs[:edits]:
            self.edited[manifest["metadata"]["name"]] += 1
            own, new = manifest["spec"], other["spec"]
            field = self.random.choice([field for field in own if own[field] != new[field]])
            if field == "document":
                self.edit_statements(own[field]["Statement"], self.random.choice(new[field]["Statement"]))
            else:
                own[field] = new[field]
        return manifests

    def edit_statements(self, statements, new):
        edit = self.random.choice(["add", "replace", "remove"] if len(statements) > 1 else ["add", "replace"])
        if edit != "add":
            statements.pop(self.random.randrange(len(statements)))
        if edit != "remove":
            statements.append(new)
