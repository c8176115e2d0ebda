package security

import (
	"bytes"
	"fmt"
	"strings"
	"testing"
	"time"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/service/access"
)

func execute(lines ...string) *cachev1.ExecuteRequest {
	request := new(cachev1.ExecuteRequest)
	for _, line := range lines {
		request.Commands = append(request.Commands, &cachev1.Command{Words: bytes.Fields([]byte(line))})
	}
	return request
}

func TestCommandsAndPrefixesObeyTheRules(t *testing.T) {
	t.Parallel()
	s := startGuarded(t, callersFile(
		caller("shop", allRights),
		caller("writer", access.Commands|access.Write),
		caller("reader", access.Commands|access.Read),
		caller("lister", access.Scan|access.Read, "keys-per-second: 2"),
	))
	node := s.cluster.Nodes()[0]
	send := func(name string, request *cachev1.ExecuteRequest) outcome {
		_, err := s.Execute(as(t, name), request)
		return outcomeOf(err)
	}

	t.Run("every key of a command is checked", func(t *testing.T) {
		const ours, theirs = "ours:{t}", "theirs:{t}"
		node.Do("GEOADD", ours, "0", "0", "1")
		for _, format := range []string{
			"COPY OURS KEY", "COPY KEY OURS2", "RENAME OURS KEY", "MSET OURS2 1 KEY 1", "DEL OURS2 KEY", "BITOP NOT KEY OURS2",
			"ZUNIONSTORE OURS2 2 OURS KEY", "ZUNIONSTORE KEY 1 OURS", "GEOSEARCHSTORE KEY OURS FROMLONLAT 0 0 BYRADIUS 1 km",
			"SORT OURS STORE KEY", "SORT OURS STORE OURS2 STORE KEY", "SORT OURS STORE KEY STORE OURS2", "SORT OURS store\x00x KEY",
			"GEORADIUS OURS 0 0 1 km STORE KEY", "GEORADIUS OURS 0 0 1 km STORE OURS2 STORE KEY",
			"GEORADIUS OURS 0 0 1 km STOREDIST KEY STORE OURS2", "GEORADIUSBYMEMBER OURS 1 1 km STOREDIST OURS2 STOREDIST KEY",
			"XREAD STREAMS OURS2 KEY 0 0", "XREADGROUP GROUP streams OURS2 STREAMS KEY >", "OBJECT ENCODING KEY",
		} {
			request := execute("SET ours:{t}ran 1", strings.NewReplacer("OURS", ours, "KEY", theirs).Replace(format))
			for _, request.Atomic = range []bool{false, true} {
				got := send("shop", request)
				got.expect(t, format, forbidden)
				expectText(t, format, got.message, "commands[1]")
			}
		}
		if size := node.Do("DBSIZE").Int; size != 1 {
			t.Errorf("refused calls left %d keys", size)
		}
		send("shop", execute("GEORADIUS ours:{t} 0 0 1 km STORE ours:{t}2 STORE ours:{t}3")).expect(t, "two allowed destinations", served)
	})

	t.Run("a write that reveals data needs the right to read", func(t *testing.T) {
		for line, want := range map[string]outcome{
			"SET ours:k v": served, "HSET ours:h f v": served, "DEL ours:k": served,
			"SET ours:k v GET": forbidden, "GETDEL ours:k": forbidden, "LPOP ours:l": forbidden, "HLEN ours:h": forbidden,
			"ZADD ours:z 1 incr": served, "ZADD ours:z XX INCR 0 m": forbidden, "XADD ours:x * f v": served,
			"XCLAIM ours:x g c 0 1-1": forbidden, "XAUTOCLAIM ours:x g c 0 0": forbidden,
		} {
			send("writer", execute(line)).expect(t, line, want)
		}
		for line, want := range map[string]outcome{"HLEN ours:h": served, "PFCOUNT ours:p": served, "GETEX ours:k PERSIST": forbidden} {
			send("reader", execute(line)).expect(t, line, want)
		}
	})

	t.Run("a prefix must begin with one of the caller's", func(t *testing.T) {
		for prefix, want := range map[string]outcome{"": forbidden, "ours": forbidden, "*": forbidden, "ours:": served, "ours:x": served} {
			_, err := s.Scan(as(t, "shop"), &cachev1.ScanRequest{Prefix: []byte(prefix)})
			outcomeOf(err).expect(t, "Scan of "+prefix, want)
			if _, err = s.DeletePrefix(as(t, "shop"), &cachev1.DeletePrefixRequest{Prefix: []byte(prefix)}); prefix != "" {
				outcomeOf(err).expect(t, "DeletePrefix of "+prefix, want)
			}
		}
	})

	t.Run("the rate counts the keys of a page", func(t *testing.T) {
		for i := range 500 {
			node.Do("SET", fmt.Sprint("ours:", i), "")
		}
		for _, want := range []outcome{served, overRate} {
			_, err := s.Scan(as(t, "lister"), &cachev1.ScanRequest{Prefix: []byte("ours:")})
			outcomeOf(err).expect(t, "a page", want)
		}
	})
}

func TestAScanIsSlowedToTheKeysThatItExamines(t *testing.T) {
	t.Parallel()
	const stored, rate = 3000, 1000
	s := startGuarded(t, callersFile(caller("lister", access.Scan|access.Read, fmt.Sprint("keys-per-second: ", rate))))
	node := s.cluster.Nodes()[0]
	node.Do("DEBUG", "POPULATE", fmt.Sprint(stored))
	node.Do("SET", "ours:k", "")

	began, request := time.Now(), &cachev1.ScanRequest{Prefix: []byte("ours:")}
	var keys [][]byte
	for done := false; !done; {
		page, err := s.Scan(as(t, "lister"), request)
		check(t, err)
		keys, request.Cursor, done = append(keys, page.Keys...), page.Cursor, len(page.Cursor) == 0
		get(as(t, "lister"), s, "ours:k").expect(t, "another call of the same caller", served)
	}
	// The quota holds one second's worth of keys at the start.
	if least := (stored - rate) * time.Second / rate; len(keys) != 1 || time.Since(began) < least {
		t.Errorf("listed %q in %v, want one key in at least %v", keys, time.Since(began), least)
	}
}
