package service

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"strconv"
	"strings"
	"time"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/routing"
)

// failedKeys are the keys, or the commands of Execute, that failed in a call that did not.
type failedKeys struct {
	count    int
	byReason [len(codeOf)]uint64
	// worst stands for all in the log and the span: the first, unless a later one is
	// the server's fault and that is not.
	worst *statusError
	// recent lets the keys of one outage share the work of formatting its error.
	recent []formattedError
}

// A formattedError is an error whose message, for any slot, is before, the slot and after.
type formattedError struct {
	*routing.Error
	status        *statusError
	before, after string
}

const (
	maxRecentErrors = 8
	// errorBytes is the memory of an error in a response, apart from its texts.
	errorBytes = 160
)

// errorItem converts the error of one key or command of a batch. If there is no
// room for its texts, the error keeps only its code and reason.
func (r *request) errorItem(err *routing.Error) *cachev1.Error {
	if r.failed == nil {
		r.failed = new(failedKeys)
	}
	item := r.failed.add(nameMemoryLimit(err, r.memoryLimited))
	if r.Account.TryAcquire(int64(errorBytes+len(item.Message)+len(item.Reply))) != nil {
		item.Message, item.Reply = "no room for the details", ""
	}
	return item
}

// add counts the error of a key, and returns it as an item.
func (f *failedKeys) add(err *routing.Error) *cachev1.Error {
	var status *statusError
	var item *cachev1.Error
	if i := slices.IndexFunc(f.recent, func(other formattedError) bool { return differsOnlyInSlot(other.Error, err) }); i >= 0 {
		known := &f.recent[i]
		var digits [5]byte
		status, item = known.status, known.status.proto()
		item.Message = known.before + string(strconv.AppendInt(digits[:0], int64(err.Slot), 10)) + known.after
	} else {
		status = classifyRouted(err)
		item = status.proto()
		f.remember(err, status)
	}
	f.count++
	f.byReason[status.reason]++
	if f.worst == nil || isServerFault(status.code) && !isServerFault(f.worst.code) {
		f.worst = status
	}
	return item
}

// remember keeps an error whose status has its message unchanged at its end.
func (f *failedKeys) remember(err *routing.Error, status *statusError) {
	before, after := err.Around()
	if prefix, unchanged := strings.CutSuffix(status.message, before+status.slot+after); unchanged && err.HasSlot() {
		f.recent = append(f.recent[max(0, len(f.recent)+1-maxRecentErrors):], formattedError{err, status, prefix + before, after})
	}
}

func differsOnlyInSlot(a, b *routing.Error) bool {
	return a.Node == b.Node && a.Cause == b.Cause && a.MaybeRan == b.MaybeRan && a.HasSlot() == b.HasSlot() &&
		errors.Is(a.Err, b.Err) && errors.Is(b.Err, a.Err)
}

// reportResult records what a call that has its response read and wrote, and which of
// its keys failed.
func (r *request) reportResult(ctx context.Context, method Method, headers traceHeaders) {
	if r.Span != nil {
		describeResult(&r.Call, r.tally.lookups, r.failed)
	}
	if r.failed == nil {
		return
	}
	s := r.service
	for reason, n := range r.failed.byReason {
		if n > 0 {
			s.Stats.failedKeys[method][reason].Add(n)
		}
	}
	if s.callLog.takes(r.failed.worst) {
		end := &ending{method: method, caller: r.caller, took: time.Since(r.limit.start), span: r.Span, headers: headers}
		s.callLog.write(ctx, "keys of a call failed", end, r.failed.worst, s.traceOf(ctx, end), slog.Int("failed_keys", r.failed.count))
	}
}
