<?xml version="1.0" encoding="UTF-8"?>
<!-- Builds and lints the two artifacts. It is not their parent, so each jar can be installed alone. -->
<project xmlns="http://maven.apache.org/POM/4.0.0"
         xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"
         xsi:schemaLocation="http://maven.apache.org/POM/4.0.0 http://maven.apache.org/xsd/maven-4.0.0.xsd">
  <modelVersion>4.0.0</modelVersion>

  <groupId>io.slotgate</groupId>
  <artifactId>slotgate-java</artifactId>
  <version>0.2.0</version>
  <packaging>pom</packaging>

  <modules>
    <module>client</module>
    <module>starter</module>
  </modules>

  <properties>
    <project.build.sourceEncoding>UTF-8</project.build.sourceEncoding>
  </properties>

  <build>
    <plugins>
      <plugin>
        <artifactId>maven-checkstyle-plugin</artifactId>
        <version>3.6.0</version>
        <configuration>
          <configLocation>checkstyle.xml</configLocation>
          <consoleOutput>true</consoleOutput>
          <sourceDirectories>
            <directory>client/src</directory>
            <directory>starter/src</directory>
            <directory>../../examples/java</directory>
            <directory>../../examples/migrating/spring/src</directory>
            <directory>../../test/conformance/drivers/java</directory>
            <directory>../../bench/callers/java/src</directory>
          </sourceDirectories>
        </configuration>
        <dependencies>
          <dependency>
            <groupId>com.puppycrawl.tools</groupId>
            <artifactId>checkstyle</artifactId>
            <version>12.3.1</version>
          </dependency>
        </dependencies>
      </plugin>
    </plugins>
  </build>
</project>
