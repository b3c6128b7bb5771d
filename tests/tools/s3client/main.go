// Command s3client runs one S3 operation with a Go client, which fetches its own credentials
// from the token file named in the environment.
//
//	s3client aws|minio put|get|copy|list|delete BUCKET KEY [FILE or KEY]
package main

import (
	"context"
	"fmt"
	"io"
	"log"
	"net/url"
	"os"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/config"
	"github.com/aws/aws-sdk-go-v2/feature/s3/transfermanager"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/credentials"
)

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

func withAWS(ctx context.Context, verb, bucket, key, other string) {
	client := s3.NewFromConfig(must(config.LoadDefaultConfig(ctx)), func(o *s3.Options) { o.UsePathStyle = true })
	switch verb {
	case "put":
		input := &transfermanager.UploadObjectInput{Bucket: &bucket, Key: &key, Body: must(os.Open(other))}
		must(transfermanager.New(client).UploadObject(ctx, input))
	case "get":
		object := must(client.GetObject(ctx, &s3.GetObjectInput{Bucket: &bucket, Key: &key}))
		must(io.Copy(must(os.Create(other)), object.Body))
	case "copy":
		must(client.CopyObject(ctx, &s3.CopyObjectInput{Bucket: &bucket, Key: &other, CopySource: aws.String(bucket + "/" + key)}))
	case "list":
		for _, object := range must(client.ListObjectsV2(ctx, &s3.ListObjectsV2Input{Bucket: &bucket, Prefix: &key})).Contents {
			fmt.Println(*object.Key)
		}
	case "delete":
		batch := &types.Delete{Objects: []types.ObjectIdentifier{{Key: &key}}}
		must(client.DeleteObjects(ctx, &s3.DeleteObjectsInput{Bucket: &bucket, Delete: batch}))
	}
}

func withMinio(ctx context.Context, verb, bucket, key, other string) {
	endpoint := must(url.Parse(os.Getenv("AWS_ENDPOINT_URL")))
	client := must(minio.New(endpoint.Host, &minio.Options{
		Creds:  credentials.New(&credentials.IAM{Endpoint: endpoint.String()}),
		Secure: endpoint.Scheme == "https",
		Region: os.Getenv("AWS_REGION"),
	}))
	switch verb {
	case "put":
		must(client.FPutObject(ctx, bucket, key, other, minio.PutObjectOptions{}))
	case "get":
		check(client.FGetObject(ctx, bucket, key, other, minio.GetObjectOptions{}))
	case "copy":
		must(client.CopyObject(ctx, minio.CopyDestOptions{Bucket: bucket, Object: other}, minio.CopySrcOptions{Bucket: bucket, Object: key}))
	case "list":
		for object := range client.ListObjects(ctx, bucket, minio.ListObjectsOptions{Prefix: key, Recursive: true}) {
			check(object.Err)
			fmt.Println(object.Key)
		}
	case "delete":
		check(client.RemoveObject(ctx, bucket, key, minio.RemoveObjectOptions{}))
	}
}

func main() {
	args := append(os.Args[1:], "")
	run := map[string]func(context.Context, string, string, string, string){"aws": withAWS, "minio": withMinio}[args[0]]
	run(context.Background(), args[1], args[2], args[3], args[4])
}
