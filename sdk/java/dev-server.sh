# The start of test-install and test-migration, which set $sdk, and $work as the current directory.
# It starts a server. At exit, it stops the processes in $children and removes $work.

MAVEN_OPTS=$(cat "$sdk/.mvn/jvm.config")
export MAVEN_OPTS

"$sdk/target/slotgate" dev --listen 127.0.0.1:0 --admin-listen 127.0.0.1:0 >log 2>&1 &
children=$!
trap 'kill $children 2>/dev/null || true; wait; rm -rf "$work"' EXIT
trap 'exit 1' HUP INT TERM

# await_server waits until the server is ready, and sets $address and $seeds.
await_server() {
	tries=0
	until grep -q '^  Seeds ' log; do
		tries=$((tries + 1))
		if [ $tries -gt 300 ]; then
			cat log >&2
			exit 1
		fi
		sleep 0.2
	done
	address=$(sed -n 's/^  gRPC  *//p' log)
	seeds=$(sed -n 's/^  Seeds  *//p' log)
}
