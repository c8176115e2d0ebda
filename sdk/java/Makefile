# Each target installs what it needs.

ROOT := $(abspath ../..)
MVN := mvn -B -ntp
VERSION := $(shell sed -n 's|^  <version>\(.*\)</version>|\1|p' pom.xml)
JAR := target/slotgate-client-$(VERSION).jar
SOURCES := pom.xml $(shell find src/main $(ROOT)/api/proto -name '*.java' -o -name '*.proto')

.PHONY: build test lint dist test-install driver tools server

build: $(JAR)

$(JAR): $(SOURCES) | tools
	$(MVN) -q package -Dmaven.test.skip dependency:build-classpath -Dmdep.outputFile=target/classpath
	touch $@

test: server | tools
	$(MVN) test

lint: | tools
	$(MVN) -q checkstyle:check

dist: $(JAR)
	mkdir -p $(ROOT)/dist
	cp $(JAR) $(ROOT)/dist/

test-install: dist server
	./test-install $(ROOT)/dist/$(notdir $(JAR))

driver: $(JAR)
	javac -J-XX:TieredStopAtLevel=1 -cp "target/classes:$$(cat target/classpath)" -d target/driver \
		$(ROOT)/test/conformance/drivers/java/*.java

tools:
	@command -v javac >/dev/null || $(ROOT)/scripts/need-packages default-jdk-headless
	@command -v mvn >/dev/null || $(ROOT)/scripts/need-packages maven

server:
	@$(ROOT)/scripts/need-redis
	go -C $(ROOT) build -pgo=off -o $(CURDIR)/target/slotgate ./cmd/server
