package client_test

import (
	"errors"
	"testing"

	"google.golang.org/grpc/codes"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/client"
)

func testReplies(t *testing.T, c *client.Client) {
	do := func(words ...string) client.Reply {
		t.Helper()
		reply, err := c.Do(patient(t), words...)
		if err != nil {
			t.Fatal(err)
		}
		return reply
	}
	equal(t, results(do("HSET", "typed", "n", "-7", "word", "x").Int()), int64(2), nil)
	equal(t, results(do("HGET", "typed", "n").Int()), int64(-7), nil)
	equal(t, results(do("HGET", "typed", "n").Float()), -7.0, nil)
	equal(t, results(do("HEXISTS", "typed", "n").Bool()), true, nil)
	equal(t, results(do("TYPE", "typed").Text()), "hash", nil)
	equal(t, results(do("ZINCRBY", "scores", "1.5", "a").Float()), 1.5, nil)
	fields, err := do("HGETALL", "typed").Map()
	equal(t, results(len(fields), err), 2, nil)
	equal(t, results(fields["word"].Bytes()), []byte("x"), nil)
	values, err := do("HMGET", "typed", "absent", "n").List()
	equal(t, results(len(values), err), 2, nil)
	equal(t, results(values[0].IsNil(), values[1].IsNil()), true, false)
	equal(t, results(values[0].Int()), int64(0), client.ErrNil)

	word, count := fields["word"], do("HLEN", "typed")
	for i, got := range [][]any{
		results(word.Int()), results(word.Float()), results(word.List()), results(word.Map()), results(count.Text()), results(count.Bool()),
	} {
		if err, _ := got[1].(error); !errors.Is(err, client.ErrWrongKind) {
			t.Errorf("conversion %d: got %v, want ErrWrongKind", i, got)
		}
	}
	_, err = c.Do(patient(t), "LPOP", "typed")
	wantError(t, err, codes.FailedPrecondition, cachev1.Reason_REASON_WRONG_TYPE)
}
