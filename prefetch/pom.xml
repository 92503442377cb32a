<?xml version="1.0" encoding="UTF-8"?>
<project xmlns="http://maven.apache.org/POM/4.0.0">
  <modelVersion>4.0.0</modelVersion>
  <parent>
    <groupId>spacefs</groupId>
    <artifactId>spacefs</artifactId>
    <version>0.1.0</version>
  </parent>
  <artifactId>prefetch</artifactId>
  <description>What to fetch next, and which bundles to admit. No I/O.</description>

  <dependencies>
    <dependency>
      <groupId>spacefs</groupId>
      <artifactId>cache-core</artifactId>
      <version>${project.version}</version>
    </dependency>
  </dependencies>
</project>
