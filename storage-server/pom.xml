<?xml version="1.0" encoding="UTF-8"?>
<project xmlns="http://maven.apache.org/POM/4.0.0">
  <modelVersion>4.0.0</modelVersion>
  <parent>
    <groupId>spacefs</groupId>
    <artifactId>spacefs</artifactId>
    <version>0.1.0</version>
  </parent>
  <artifactId>storage-server</artifactId>
  <description>The backing directory, tokens, file locks, membership and hints.</description>

  <properties>
    <!-- These tests mostly wait for leases and for the disk. -->
    <forkCount>2</forkCount>
  </properties>

  <dependencies>
    <dependency>
      <groupId>spacefs</groupId>
      <artifactId>rpc</artifactId>
      <version>${project.version}</version>
    </dependency>
    <dependency>
      <groupId>com.github.jnr</groupId>
      <artifactId>jnr-ffi</artifactId>
    </dependency>
  </dependencies>
</project>
