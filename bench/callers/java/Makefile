# Builds the Java programs of the benchmark and of bench/faults.

SDK := ../../../sdk/java

.PHONY: build sdk

build: sdk target/peers.classpath
	echo "$(abspath target/classes):$(abspath $(SDK)/target/classes):$$(cat $(SDK)/target/classpath):$$(cat target/peers.classpath)" >target/classpath
	javac -J-XX:TieredStopAtLevel=1 -cp "$$(cat target/classpath)" -d target/classes src/*.java

sdk:
	$(MAKE) -C $(SDK) build

target/peers.classpath: pom.xml
	MAVEN_OPTS="$$(cat $(SDK)/.mvn/jvm.config)" mvn -B -q dependency:build-classpath -Dmdep.outputFile=$@
	touch $@
