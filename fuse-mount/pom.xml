<?xml version="1.0" encoding="UTF-8"?>
<project xmlns="http://maven.apache.org/POM/4.0.0">
  <modelVersion>4.0.0</modelVersion>
  <parent>
    <groupId>spacefs</groupId>
    <artifactId>spacefs</artifactId>
    <version>0.1.0</version>
  </parent>
  <artifactId>fuse-mount</artifactId>
  <description>The node: one inode-level filesystem, its peer service and two kernel bindings.</description>

  <dependencies>
    <dependency>
      <groupId>spacefs</groupId>
      <artifactId>rpc</artifactId>
      <version>${project.version}</version>
    </dependency>
    <dependency>
      <groupId>spacefs</groupId>
      <artifactId>prefetch</artifactId>
      <version>${project.version}</version>
    </dependency>
    <dependency>
      <groupId>com.github.serceman</groupId>
      <artifactId>jnr-fuse</artifactId>
    </dependency>
  </dependencies>
</project>
