package routing

import (
	"cmp"
	"slices"
	"strconv"
	"strings"

	"go.opentelemetry.io/otel/attribute"
	semconv "go.opentelemetry.io/otel/semconv/v1.45.0"

	"github.com/slotgate/slotgate/internal/cluster"
	"github.com/slotgate/slotgate/internal/cluster/topology"
)

// Attributes of spans, beside those of the semantic conventions. No key, value or
// script is ever among them.
const (
	keysKey          = attribute.Key("slotgate.keys")
	requestBytesKey  = attribute.Key("slotgate.request.bytes")
	responseBytesKey = attribute.Key("slotgate.response.bytes")
	nearHitsKey      = attribute.Key("slotgate.near_cache.hits")
	sharedReadsKey   = attribute.Key("slotgate.near_cache.shared_reads")

	slotsKey          = attribute.Key("slotgate.slots")
	slotKey           = attribute.Key("slotgate.slot")
	attemptKey        = attribute.Key("slotgate.attempt")
	roleKey           = attribute.Key("slotgate.node.role")
	reasonKey         = attribute.Key("slotgate.hop.reason")
	causeKey          = attribute.Key("slotgate.hop.cause")
	queuedKey         = attribute.Key("slotgate.hop.queued_ms")
	abandonedKey      = attribute.Key("slotgate.hop.abandoned")
	supersededKey     = attribute.Key("slotgate.hop.superseded")
	redirectKindKey   = attribute.Key("slotgate.redirect.kind")
	redirectTargetKey = attribute.Key("slotgate.redirect.target")
)

// Describe adds to the Span of a complete call what its commands sent and received.
func (c *Call) Describe() {
	var keys, sent, received int
	for i := range c.Commands {
		command := &c.Commands[i]
		keys, sent, received = keys+len(command.Keys()), sent+command.argBytes(), received+wireSize(&command.Reply)
	}
	attributes := []attribute.KeyValue{keysKey.Int(keys), requestBytesKey.Int(sent), responseBytesKey.Int(received)}
	if c.nearHits > 0 {
		attributes = append(attributes, nearHitsKey.Int(int(c.nearHits)))
	}
	if c.sharedReads > 0 {
		attributes = append(attributes, sharedReadsKey.Int(int(c.sharedReads)))
	}
	c.Span.SetAttributes(attributes...)
}

// describeHop returns the name and the attributes of the span for one call's entries of h.
func describeHop(h *hop, entries []hopEntry) (name string, attributes []attribute.KeyValue) {
	first := &entries[0]
	name, label := operationOf(first)
	seen := newRepeatSet()
	defer seen.recycle()
	keys, slots, operations := 0, 0, 0
	var causes []string
	for i := range entries {
		entry := &entries[i]
		keys += len(entry.Keys())
		if entry.Slot != anySlot && seen.add(uint64(entry.Slot)) {
			slots++
		}
		causes = appendNew(causes, h.reasonOf(entry).cause)
		if i > 0 && entry.request == entries[i-1].request {
			continue
		}
		operations++
		otherName, otherLabel := operationOf(entry)
		if otherName != name {
			name = ""
		}
		if otherLabel != label {
			label = ""
		}
	}
	if operations > 1 {
		name = strings.TrimSpace("PIPELINE " + name)
	}

	role := "primary"
	if h.conn == cluster.ReplicaConn {
		role = "replica"
	}
	attributes = append(make([]attribute.KeyValue, 0, 16),
		semconv.DBSystemNameRedis, semconv.DBOperationName(name), semconv.DBNamespace(strconv.Itoa(h.node.Database)),
		semconv.ServerAddress(h.node.DialAddr.Host), semconv.ServerPort(h.node.DialAddr.Port), roleKey.String(role),
		keysKey.Int(keys), slotsKey.Int(slots),
		attemptKey.Int(int(first.attempt)+1), reasonKey.String(cmp.Or(h.reasonOf(first).name, "first")),
	)
	if len(causes) > 0 {
		attributes = append(attributes, causeKey.String(strings.Join(causes, ",")))
	}
	if operations > 1 {
		attributes = append(attributes, semconv.DBOperationBatchSize(operations))
	}
	if label != "" {
		attributes = append(attributes, semconv.DBStoredProcedureName(label))
	}
	if slots == 1 && first.Slot < topology.NumSlots {
		attributes = append(attributes, slotKey.Int(int(first.Slot)))
	}
	return name, attributes
}

// reasonOf returns why an entry is in h. A hedge is no new attempt of its command.
func (h *hop) reasonOf(entry *hopEntry) hopReason {
	if h.isHedge {
		return reasonHedge
	}
	return entry.state().reason
}

// operationOf returns the name of the command that was sent for an entry, and its
// label if it is a script.
func operationOf(entry *hopEntry) (name, label string) {
	spec := entry.Spec
	if entry.grouped {
		spec = spec.Group.spec
	}
	switch {
	case spec.class == userCommand:
		return strings.ToUpper(string(entry.Args[0])), ""
	case spec.class == nodeQuery && len(entry.extra.parts) == 1:
		return strings.ToUpper(string(entry.extra.parts[0].Args[0])), ""
	case spec.class == nodeQuery:
		return "PIPELINE", ""
	case entry.withSource || spec.escapes:
		return strings.Replace(spec.name, "EVALSHA", "EVAL", 1), spec.label
	}
	return spec.name, spec.label
}

// appendRedirects appends the kinds and the targets of redirects, each as a list with commas.
func appendRedirects(attributes []attribute.KeyValue, redirects []topology.Redirect) []attribute.KeyValue {
	if len(redirects) == 0 {
		return attributes
	}
	var kinds, targets []string
	for _, r := range redirects {
		kind := reasonMoved.cause
		if r.Ask {
			kind = reasonAsk.cause
		}
		kinds, targets = appendNew(kinds, kind), appendNew(targets, r.To.String())
	}
	return append(attributes, redirectKindKey.String(strings.Join(kinds, ",")), redirectTargetKey.String(strings.Join(targets, ",")))
}

// appendNew appends text, unless it is empty or in the list.
func appendNew(list []string, text string) []string {
	if text == "" || slices.Contains(list, text) {
		return list
	}
	return append(list, text)
}
