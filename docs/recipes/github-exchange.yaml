permissions:
  id-token: write
steps:
  - run: |
      curl -fsS -H "Authorization: Bearer $ACTIONS_ID_TOKEN_REQUEST_TOKEN" \
        "$ACTIONS_ID_TOKEN_REQUEST_URL&audience=bucketpass" | jq -r .value > "$RUNNER_TEMP/token"
      export AWS_WEB_IDENTITY_TOKEN_FILE="$RUNNER_TEMP/token" AWS_ROLE_ARN=arn:aws:iam::000000000000:role/reports
      export AWS_ENDPOINT_URL_S3=https://s3.example.com AWS_ENDPOINT_URL_STS=https://s3.example.com
      export AWS_REGION=us-east-1 AWS_DEFAULT_REGION=us-east-1
      aws s3 ls s3://lake/
