# What the label bucketpass.dev/role adds to a pod, written out for clusters before Kubernetes 1.36.
apiVersion: v1
kind: Pod
metadata:
  name: list-my-folder
spec:
  restartPolicy: Never
  containers:
    - name: aws
      image: amazon/aws-cli
      args: [s3, ls, s3://data/team-a/]
      env:
        - {name: AWS_ROLE_ARN, value: "arn:aws:iam::000000000000:role/workloads"}
        - {name: AWS_WEB_IDENTITY_TOKEN_FILE, value: /var/run/secrets/bucketpass.dev/token}
        - {name: AWS_ENDPOINT_URL_STS, value: "http://bucketpass.bucketpass.svc:9000"}
        # For an SDK that puts the bucket in the host name (Go, Java, JavaScript, Rust), write the Service's IP here.
        - {name: AWS_ENDPOINT_URL_S3, value: "http://bucketpass.bucketpass.svc:9000"}
        - {name: AWS_REGION, value: us-east-1}
        - {name: AWS_DEFAULT_REGION, value: us-east-1}
      volumeMounts:
        - {name: bucketpass-token, mountPath: /var/run/secrets/bucketpass.dev, readOnly: true}
  volumes:
    - name: bucketpass-token
      projected:
        sources:
          - serviceAccountToken: {audience: bucketpass, expirationSeconds: 3600, path: token}
