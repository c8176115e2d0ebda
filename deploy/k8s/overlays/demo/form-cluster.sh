#!/bin/sh
# Makes six nodes into three shards of a primary and a replica, and returns when
# they all agree. Each step checks the current state first, so the script can run
# at any time: on new nodes, after a failover, or after their addresses have changed.
set -eu

if [ $# -ne 6 ]; then
	echo "usage: $0 HOST:PORT (six times)" >&2
	exit 2
fi
nodes=$*

cli() {
	target=$1
	shift
	redis-cli -h "${target%:*}" -p "${target##*:}" "$@"
}

# Sets addresses to every node's IP:PORT, since CLUSTER MEET takes no names.
find_addresses() {
	addresses=
	for node in $nodes; do
		ip=$(cli "$node" config get cluster-announce-ip | sed -n 2p)
		[ -n "$ip" ] || return 1
		addresses="$addresses $ip:${node##*:}"
	done
}

# Introduces each node to those that it cannot reach, and fails if there were any.
introduce() {
	unmet=0
	for node in $addresses; do
		peers=$(cli "$node" cluster nodes | grep ' connected' | grep -Ev 'fail|handshake')
		for peer in $addresses; do
			case $peers in *" $peer@"*) continue ;; esac
			echo "introducing $peer to $node"
			cli "$node" cluster meet "${peer%:*}" "${peer##*:}" >/dev/null
			unmet=$((unmet + 1))
		done
	done
	[ $unmet -eq 0 ]
}

# An idle node is a primary without slots.
idle() {
	cli "$1" cluster nodes | grep -q 'myself,master .* connected$'
}

# pair NODE NODE FIRST_SLOT LAST_SLOT
pair() {
	if idle "$1" && idle "$2"; then
		echo "$1 takes slots $3-$4: $(cli "$1" cluster addslotsrange "$3" "$4")"
	fi
	follow "$2" "$1"
	follow "$1" "$2"
}

follow() {
	if idle "$1" && ! idle "$2"; then
		echo "$1 replicates $2: $(cli "$1" cluster replicate "$(cli "$2" cluster myid)")"
	fi
}

agreed() {
	for node in $addresses; do
		info=$(cli "$node" cluster info)
		case $info in *cluster_state:ok*cluster_slots_ok:16384*) ;; *) return 1 ;; esac
		[ "$(cli "$node" cluster nodes | grep -c 'slave [0-9a-f].* connected')" -eq 3 ] || return 1
	done
}

until
	find_addresses && introduce && {
		pair "$1" "$4" 0 5460
		pair "$2" "$5" 5461 10922
		pair "$3" "$6" 10923 16383
		agreed
	}
do
	sleep 1
done
