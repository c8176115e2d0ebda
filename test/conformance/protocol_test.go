// Package conformance_test checks a client library against the rules in README.md.
package conformance_test

import (
	"encoding/json"
	"fmt"
)

// A call is one input of a driver. README.md describes the fields.
type call struct {
	ID     int    `json:"id"`
	Client string `json:"client"`
	Op     string `json:"op"`

	Target     string `json:"target,omitzero"`
	Token      string `json:"token,omitzero"`
	TokenFile  string `json:"token_file,omitzero"`
	CAFile     string `json:"ca_file,omitzero"`
	CertFile   string `json:"cert_file,omitzero"`
	KeyFile    string `json:"key_file,omitzero"`
	TimeoutMs  int    `json:"timeout_ms,omitzero"`
	LocalCache int    `json:"local_cache,omitzero"`
	NoLeases   bool   `json:"no_leases,omitzero"`
	FailOpen   int    `json:"fail_open,omitzero"`
	Call       int    `json:"call,omitzero"`

	Key      *string           `json:"key,omitzero"`
	Keys     []string          `json:"keys,omitzero"`
	Value    *string           `json:"value,omitzero"`
	Size     int               `json:"size,omitzero"`
	Entries  map[string]string `json:"entries,omitzero"`
	Delta    string            `json:"delta,omitzero"`
	Script   string            `json:"script,omitzero"`
	Args     []string          `json:"args,omitzero"`
	Commands [][]string        `json:"commands,omitzero"`
	Prefix   string            `json:"prefix,omitzero"`

	TTLMs      int      `json:"ttl_ms,omitzero"`
	KeepTTL    bool     `json:"keep_ttl,omitzero"`
	IfAbsent   bool     `json:"if_absent,omitzero"`
	IfPresent  bool     `json:"if_present,omitzero"`
	IfEquals   *string  `json:"if_equals,omitzero"`
	Idempotent bool     `json:"idempotent,omitzero"`
	Eventual   bool     `json:"eventual,omitzero"`
	SkipLocal  bool     `json:"skip_local,omitzero"`
	Partial    bool     `json:"partial,omitzero"`
	ReadOnly   bool     `json:"read_only,omitzero"`
	Atomic     bool     `json:"atomic,omitzero"`
	LoadMs     int      `json:"load_ms,omitzero"`
	Held       bool     `json:"held,omitzero"`
	Omit       []string `json:"omit,omitzero"`
	Nested     []string `json:"nested,omitzero"`
	LoadFails  bool     `json:"load_fails,omitzero"`

	Traceparent string `json:"traceparent,omitzero"`
	Tracestate  string `json:"tracestate,omitzero"`
}

func get(key string) call { return call{Op: "get", Key: &key} }

func set(key, value string) call { return call{Op: "set", Key: &key, Value: &value} }

// An outcome is one output of a driver.
type outcome struct {
	ID     int             `json:"id"`
	Result json.RawMessage `json:"result,omitzero"`
	Error  *callError      `json:"error,omitzero"`
}

type callError struct {
	Code    string `json:"code"`
	Reason  string `json:"reason"`
	Message string `json:"message"`
	Reply   string `json:"reply"`
}

// Summaries of the errors that many cases expect.
const (
	outcomeUnknown   = "UNKNOWN OUTCOME_UNKNOWN"
	deadlineExceeded = "DEADLINE_EXCEEDED"
	badRequest       = "INVALID_ARGUMENT BAD_REQUEST"
	wrongType        = "FAILED_PRECONDITION WRONG_TYPE"
)

// summary returns the code and reason of an error, or else the result as JSON in
// one spelling, whichever language wrote it.
func (o outcome) summary() string {
	switch {
	case o.Error != nil && o.Error.Reason == "":
		return o.Error.Code
	case o.Error != nil:
		return o.Error.Code + " " + o.Error.Reason
	}
	var result any
	if err := json.Unmarshal(o.Result, &result); err != nil {
		return "no result: " + err.Error()
	}
	return string(toJSON(result))
}

func (o outcome) String() string {
	if o.Error != nil {
		return fmt.Sprintf("%s (%s)", o.summary(), o.Error.Message)
	}
	return fmt.Sprintf("%.200s", o.summary())
}

func toJSON[T any](value T) []byte {
	text, err := json.Marshal(value)
	if err != nil {
		panic(err)
	}
	return text
}
