package inspect

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"math"
	"sync/atomic"
	"time"

	"github.com/dustin/go-humanize"
	"golang.org/x/sync/errgroup"
	"golang.org/x/time/rate"

	"github.com/slotgate/slotgate/internal/cluster/discovery"
	"github.com/slotgate/slotgate/internal/service/access"
	"github.com/slotgate/slotgate/internal/terminal"
	"github.com/slotgate/slotgate/internal/usage"
)

type usageOutput struct {
	Keys    int64 `json:"keys"`
	Sampled int   `json:"sampled"`
	// Exact is set if every key was looked at.
	Exact  bool       `json:"exact"`
	Owners []keyOwner `json:"owners"`
}

// A keyOwner is the callers that may write some keys: usually one, and none for keys outside all prefixes.
type keyOwner struct {
	Callers    []terminal.Text `json:"callers"`
	Sampled    int             `json:"sampled"`
	Keys       int64           `json:"keys"`
	Memory     int64           `json:"memory_bytes"`
	Margin     int64           `json:"memory_margin_bytes"`
	WithoutTTL float64         `json:"share_without_ttl"`
	Largest    []largeKey      `json:"largest_keys"`
}

type largeKey struct {
	Key    terminal.Text `json:"key"`
	Memory int64         `json:"memory_bytes"`
}

// Usage prints each caller's share of the cluster. It looks at up to keys keys of each primary, at perSecond.
func (c Console) Usage(ctx context.Context, callers []*access.Caller, keys, perSecond int) error {
	report, err := discovery.Discover(ctx, c.Dialer, c.Seeds)
	if err := surveyError(ctx, err); err != nil {
		return err
	}
	sampler := usage.Sampler{Dialer: c.Dialer, Keys: keys, PerSecond: perSecond, Progress: c.progress(keys * len(report.Shards))}
	samples := make([]usage.Sample, len(report.Shards))
	group, sampling := errgroup.WithContext(ctx)
	for i, shard := range report.Shards {
		group.Go(func() (err error) {
			if samples[i], err = sampler.Take(sampling, shard.Primary); err != nil {
				return fmt.Errorf("%s: %w", shard.Primary, err)
			}
			return nil
		})
	}
	if err := group.Wait(); ctx.Err() != nil {
		return terminal.ErrInterrupted
	} else if err != nil {
		return err
	}
	output := usageOutput{Exact: true, Owners: each(usage.Estimates(callers, samples), newKeyOwner)}
	for _, sample := range samples {
		output.Keys, output.Sampled, output.Exact = output.Keys+sample.Total, output.Sampled+len(sample.Keys), output.Exact && sample.Complete
	}
	return c.print(output)
}

// progress returns a function that counts keys, and says once a second how many there have been.
func (c Console) progress(most int) func(keys int) {
	var done atomic.Int64
	sometimes := &rate.Sometimes{Interval: time.Second}
	sometimes.Do(func() {}) // A run of under a second says nothing.
	return func(keys int) {
		n := done.Add(int64(keys))
		sometimes.Do(func() {
			fmt.Fprintf(c.Notes, "(looked at %s of at most %s keys)\n", humanize.Comma(n), humanize.Comma(int64(most)))
		})
	}
}

func newKeyOwner(e *usage.Estimate) keyOwner {
	return keyOwner{
		Callers: each(e.Callers, func(name string) terminal.Text { return terminal.Text(name) }),
		Sampled: e.Sampled, Keys: int64(math.Round(e.Keys)), Memory: int64(math.Round(e.Bytes)), Margin: int64(math.Round(e.Margin())),
		WithoutTTL: math.Round(1000*e.WithoutTTL/cmp.Or(e.Keys, 1)) / 1000,
		Largest:    each(e.Largest, func(key usage.Key) largeKey { return largeKey{terminal.Text(key.Name), key.Bytes} }),
	}
}

func (o keyOwner) name() string {
	if len(o.Callers) == 0 {
		return "(no caller)"
	}
	return join(o.Callers)
}

func (u usageOutput) sections(io.Writer) []table {
	size := func(bytes int64) string { return humanize.IBytes(uint64(bytes)) }
	percent := func(share float64) string { return fmt.Sprintf("%.0f%%", 100*share) }
	var total int64
	for _, o := range u.Owners {
		total += o.Memory
	}
	owners := table{heading("CALLER", "KEYS", "MEMORY", "SHARE", "WITHOUT TTL")}
	largest := table{heading("CALLER", "MEMORY", "LARGEST KEYS SEEN")}
	for _, o := range u.Owners {
		memory := size(o.Memory)
		if o.Margin > 0 {
			memory += " ± " + size(o.Margin)
		}
		owners = append(owners, plain(o.name(), humanize.Comma(o.Keys), memory, percent(float64(o.Memory)/float64(max(total, 1))), percent(o.WithoutTTL)))
		for _, key := range o.Largest {
			largest = append(largest, plain(o.name(), size(key.Memory), shortKey(key.Key)))
		}
	}
	basis := fmt.Sprintf("From all %s keys.", humanize.Comma(u.Keys))
	if !u.Exact {
		basis = fmt.Sprintf("From a sample of %s of %s keys. It can miss rare large keys: raise --sample.", humanize.Comma(int64(u.Sampled)), humanize.Comma(u.Keys))
	}
	if u.Sampled == 0 {
		return []table{owners, {plain(basis)}}
	}
	return []table{owners, largest, {plain(basis)}}
}

// shortKey cuts a long key for the table. The JSON has all of it.
func shortKey(key terminal.Text) string {
	const most = 100
	if len(key) > most {
		return string(key[:most]) + "…"
	}
	return string(key)
}
