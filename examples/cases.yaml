# bucketpass test examples/cases.yaml --manifests examples
- name: a pod writes in its namespace's folder
  role: workloads
  claims: &pod
    sub: system:serviceaccount:team-a:app
    kubernetes.io: {namespace: team-a}
  action: s3:PutObject
  resource: arn:aws:s3:::data/team-a/report.csv
  expect: allow
- name: but not in another's
  role: workloads
  claims: *pod
  action: s3:PutObject
  resource: arn:aws:s3:::data/team-b/report.csv
  expect: deny
- name: a person lists their own home folder
  policies: [home-folder]
  claims: {preferred_username: alice}
  context: {s3:prefix: alice/}
  action: s3:ListBucket
  resource: arn:aws:s3:::mybucket
  expect: allow
