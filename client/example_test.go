package client_test

import (
	"context"
	"fmt"
	"log"
	"time"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/client"
)

func Example() {
	address, stop := startServer()
	defer stop()

	cache, err := client.New(address)
	if err != nil {
		log.Panic(err)
	}
	defer cache.Close()
	ctx, cancel := context.WithTimeout(context.Background(), 30*time.Second)
	defer cancel()

	if _, err := cache.Set(ctx, "greeting", []byte("hello"), time.Minute); err != nil {
		log.Panic(err)
	}
	values, err := cache.MGet(ctx, []string{"greeting", "farewell"})
	if err != nil {
		log.Panic(err)
	}
	fmt.Println(string(values[0]), values[1] == nil)
	// Output: hello true
}

func ExampleClient_Fetch() {
	address, stop := startServer()
	defer stop()

	cache, err := client.New(address)
	if err != nil {
		log.Panic(err)
	}
	defer cache.Close()

	for range 2 {
		name, err := cache.Fetch(context.Background(), "user:7:name", time.Hour, func(context.Context) ([]byte, error) {
			fmt.Println("asking the database")
			return []byte("Ada"), nil
		})
		if err != nil {
			log.Panic(err)
		}
		fmt.Println(string(name))
	}
	// Output:
	// asking the database
	// Ada
	// Ada
}

func ExampleReasonOf() {
	address, stop := startServer()
	defer stop()

	cache, err := client.New(address)
	if err != nil {
		log.Panic(err)
	}
	defer cache.Close()

	_, err = cache.Eval(context.Background(), client.Script{Source: "return redis.error_reply('ERR sold out')"}, nil)
	switch client.ReasonOf(err) {
	case cachev1.Reason_REASON_SCRIPT_ERROR:
		fmt.Println("the script failed")
	case cachev1.Reason_REASON_OUTCOME_UNKNOWN:
		fmt.Println("the script may have run")
	default:
		fmt.Println(err)
	}
	// Output: the script failed
}
