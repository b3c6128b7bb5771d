<project xmlns="http://maven.apache.org/POM/4.0.0">
  <modelVersion>4.0.0</modelVersion>
  <groupId>dev.bucketpass</groupId>
  <artifactId>test-clients</artifactId>
  <version>0</version>
  <dependencies>
    <dependency><groupId>software.amazon.awssdk</groupId><artifactId>s3</artifactId><version>2.59.7</version></dependency>
    <dependency><groupId>software.amazon.awssdk</groupId><artifactId>sts</artifactId><version>2.59.7</version></dependency>
    <dependency><groupId>software.amazon.awssdk.crt</groupId><artifactId>aws-crt</artifactId><version>0.50.0</version></dependency>
  </dependencies>
</project>
