// This program calls slotgate through its Go client, which balances over the
// servers and retries safely with no configuration.
package main

import (
	"cmp"
	"context"
	"fmt"
	"log"
	"os"
	"strings"
	"time"

	"github.com/slotgate/slotgate/client"
)

func main() {
	if err := run(); err != nil {
		log.Fatal(err)
	}
}

func run() error {
	cache, err := client.New(cmp.Or(os.Getenv("SLOTGATE_SERVER"), "127.0.0.1:50051"))
	if err != nil {
		return err
	}
	defer cache.Close()
	ctx, cancel := context.WithTimeout(context.Background(), 5*time.Second)
	defer cancel()

	if err := cache.MSet(ctx, map[string][]byte{"go:a": []byte("hello"), "go:b": []byte("world")}, time.Minute); err != nil {
		return err
	}

	// The keys are in different slots.
	values, err := cache.MGet(ctx, []string{"go:a", "go:b", "go:c"})
	if err != nil {
		return err
	}
	var texts []string
	for _, value := range values {
		if value == nil {
			value = []byte("(miss)")
		}
		texts = append(texts, string(value))
	}
	fmt.Println("mget:", strings.Join(texts, ", "))

	script := client.Script{Source: "return redis.call('APPEND', KEYS[1], ARGV[1])"}
	length, err := cache.Eval(ctx, script, []string{"go:a"}, []byte("!"))
	if err != nil {
		return err
	}
	fmt.Println("eval:", length.GetInteger())

	// A script's keys must share a slot, and these do not.
	_, err = cache.Eval(ctx, script, []string{"go:a", "go:b"}, []byte("!"))
	fmt.Println("error:", strings.TrimPrefix(client.ReasonOf(err).String(), "REASON_"))
	return nil
}
