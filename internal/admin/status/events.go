package status

import (
	"context"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/slotgate/slotgate/internal/terminal"
)

const maxEvents = 100

// An Event is a log record about the cluster.
type Event struct {
	At    time.Time `json:"at"`
	Level Level     `json:"level"`
	Text  string    `json:"text"`
	// Facts are its attributes, such as node, from, to, slots and cause.
	Facts map[string]string `json:"facts"`
}

// Events keeps the latest events. The zero value is ready for use.
type Events struct {
	mu     sync.Mutex // guards events
	events []Event
}

// Tee returns a logger that writes to log and, from Info up, also to e,
// whatever the level of log.
func (e *Events) Tee(log *slog.Logger) *slog.Logger {
	return slog.New(slog.NewMultiHandler(log.Handler(), recorder{events: e}))
}

func (e *Events) add(event Event) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.events = keepLast(e.events, event, maxEvents)
}

func (e *Events) newestFirst() []Event {
	e.mu.Lock()
	defer e.mu.Unlock()
	events := append([]Event{}, e.events...)
	slices.Reverse(events)
	return events
}

// A recorder is the slog.Handler that turns records into events.
type recorder struct {
	events *Events
	attrs  []slog.Attr
}

func (recorder) Enabled(_ context.Context, level slog.Level) bool { return level >= slog.LevelInfo }

func (r recorder) WithGroup(string) slog.Handler { return r }

func (r recorder) WithAttrs(attrs []slog.Attr) slog.Handler {
	return recorder{r.events, slices.Concat(r.attrs, attrs)}
}

func (r recorder) Handle(_ context.Context, record slog.Record) error {
	event := Event{At: record.Time, Level: OK, Text: record.Message, Facts: map[string]string{}}
	if record.Level >= slog.LevelWarn {
		event.Level = Warning
	}
	for _, attr := range slices.AppendSeq(slices.Clone(r.attrs), record.Attrs) {
		event.Facts[attr.Key] = printable(attr.Value.String())
	}
	r.events.add(event)
	return nil
}

// maxText is the length at which text from a node is cut, which bounds memory.
const maxText = 1000

// printable escapes control characters and invalid UTF-8 in text from a node or
// a caller. JSON would keep the former and replace the latter.
func printable(text string) string {
	if len(text) > maxText {
		return terminal.Safe(text[:maxText]) + "…"
	}
	return terminal.Safe(text)
}
