# Each target installs what it needs.

ROOT := $(abspath ../..)
MVN := mvn -B -ntp
VERSION := $(shell sed -n 's|^  <version>\(.*\)</version>|\1|p' pom.xml)
JAR := target/slotgate-client-$(VERSION).jar
STARTER_JAR := starter/target/slotgate-spring-boot-starter-$(VERSION).jar
SOURCES := client/pom.xml $(shell find client/src/main $(ROOT)/api/proto -name '*.java' -o -name '*.proto')
STARTER_SOURCES := starter/pom.xml $(shell find starter/src/main -type f)

export SLOTGATE_TEST_BINARY := $(CURDIR)/target/slotgate

.PHONY: build test test-boot4 test-example lint dist test-install driver tools server

build: target/classpath

target/classpath: $(SOURCES) | tools
	$(MVN) -q -pl client package -Dmaven.test.skip dependency:build-classpath -Dmdep.outputFile=$(CURDIR)/$@
	touch $@

$(STARTER_JAR): $(SOURCES) $(STARTER_SOURCES) | tools
	$(MVN) -q package -Dmaven.test.skip
	touch $@

# The first command tests the client, and the starter on Boot 3. The others need the jars that it
# installs. Boot 4 is downloaded first, because two Mavens must not download one file at once.
test: server | tools
	$(MVN) install
	$(MVN) -q -pl starter -Pboot4 org.apache.maven.plugins:maven-dependency-plugin:3.11.0:resolve
	$(MAKE) -j 2 test-boot4 test-example

test-boot4:
	$(MVN) -pl starter -Pboot4 surefire:test

test-example:
	./test-migration

lint: | tools
	$(MVN) -q --non-recursive checkstyle:check

dist: $(STARTER_JAR)
	mkdir -p $(ROOT)/dist
	cp $(JAR) $(STARTER_JAR) $(ROOT)/dist/

test-install: dist server
	./test-install $(ROOT)/dist/$(notdir $(JAR))

driver: build
	javac -J-XX:TieredStopAtLevel=1 -cp "target/classes:$$(cat target/classpath)" -d target/driver \
		$(ROOT)/test/conformance/drivers/java/*.java

tools:
	@command -v javac >/dev/null || $(ROOT)/scripts/need-packages default-jdk-headless
	@command -v mvn >/dev/null || $(ROOT)/scripts/need-packages maven

server:
	@$(ROOT)/scripts/need-redis
	go -C $(ROOT) build -pgo=off -o $(SLOTGATE_TEST_BINARY) ./cmd/server
