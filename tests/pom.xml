<?xml version="1.0" encoding="UTF-8"?>
<project xmlns="http://maven.apache.org/POM/4.0.0">
  <modelVersion>4.0.0</modelVersion>
  <parent>
    <groupId>spacefs</groupId>
    <artifactId>spacefs</artifactId>
    <version>0.1.0</version>
  </parent>
  <artifactId>tests</artifactId>
  <description>Cluster tests on real mounts, fault tests and benchmarks.</description>

  <dependencies>
    <dependency>
      <groupId>spacefs</groupId>
      <artifactId>cli</artifactId>
      <version>${project.version}</version>
    </dependency>
    <dependency>
      <groupId>com.tngtech.archunit</groupId>
      <artifactId>archunit</artifactId>
      <scope>test</scope>
    </dependency>
    <dependency>
      <groupId>com.code-intelligence</groupId>
      <artifactId>jazzer</artifactId>
      <version>0.30.0</version>
      <scope>test</scope>
    </dependency>
  </dependencies>

  <build>
    <plugins>
      <plugin>
        <artifactId>maven-surefire-plugin</artifactId>
        <configuration>
          <!-- These tests spend much of their time waiting for leases and daemons. -->
          <forkCount>3</forkCount>
          <!-- The long fault tests go first, so that no fork is left to finish alone. -->
          <runOrder>reversealphabetical</runOrder>
          <systemPropertyVariables>
            <spacefs.launcher>${project.basedir}/../bin/spacefs</spacefs.launcher>
          </systemPropertyVariables>
        </configuration>
        <executions>
          <!-- These tests run the packaged program, which a build that stops at "test" has not made. -->
          <execution>
            <id>default-test</id>
            <phase>package</phase>
          </execution>
        </executions>
      </plugin>
    </plugins>
  </build>
</project>
