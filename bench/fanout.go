package main

import (
	"context"
	"errors"
	"time"

	"google.golang.org/grpc/metadata"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/bench/report"
)

// trackingStreams is how many streams track the key that fanOut writes.
const trackingStreams = 5000

var withTrackingStreams = service{"slotgate-5000-tracking", func(ctx context.Context, bed *testbed) (*endpoint, error) {
	e, err := slotgate.start(ctx, bed)
	if err != nil {
		return nil, err
	}
	for range trackingStreams {
		own, err := bed.connect(e.server)
		if err != nil {
			return nil, err
		}
		stream, err := own.cache.Multiplex(metadata.AppendToOutgoingContext(ctx, "slotgate-features", "tracking"))
		if err != nil {
			return nil, err
		}
		e.tracking = append(e.tracking, stream)
	}
	return e, nil
}}

// fanOut measures one caller's Gets from the write of a key until all the streams that track
// it have their report. Without such streams, it measures for the usual time.
type fanOut struct{}

func (fanOut) prepare(ctx context.Context, bed *testbed, e *endpoint) (round, error) {
	c, err := loop{1, gets(small, strong)}.start(ctx, bed, e)
	if err != nil {
		return nil, err
	}
	key, get := []byte("fan-out"), c.calls[0]
	write := func(ctx context.Context) error {
		_, err := e.cache.Set(ctx, &cachev1.SetRequest{Key: key, Value: key})
		return err
	}
	return func(ctx context.Context) (report.Sample, error) {
		if len(e.tracking) == 0 {
			return c.round(ctx)
		}
		if err := write(ctx); err != nil {
			return nil, err
		}
		if err := trackOnAll(e.tracking, key); err != nil {
			return nil, err
		}
		began, reported := time.Now(), make(chan error, 1)
		var took time.Duration
		go func() {
			err := errors.Join(write(ctx), awaitReports(e.tracking))
			took = time.Since(began)
			reported <- err
		}()
		c.calls[0] = func() (int, error) {
			if len(reported) > 0 {
				return 0, errOutOfKeys
			}
			return get()
		}
		t, err := c.run(ctx, stepTimeout)
		if err := errors.Join(err, <-reported); err != nil {
			return nil, err
		}
		sample := c.sample(t)
		sample[report.LastReport] = milliseconds(took)
		return sample, nil
	}, nil
}

// trackOnAll reads key on each stream, until no report has overtaken the reply.
func trackOnAll(streams []cachev1.CacheService_MultiplexClient, key []byte) error {
	request := &cachev1.MultiplexRequest{PackedGets: []*cachev1.PackedGets{{Keys: [][]byte{key}, Track: true}}}
	for _, stream := range streams {
		for overtaken := true; overtaken; {
			if err := stream.Send(request); err != nil {
				return err
			}
			overtaken = false
			for answered := false; !answered; {
				response, err := stream.Recv()
				if err != nil {
					return err
				}
				answered, overtaken = len(response.HitIds) > 0, overtaken || len(response.ChangedKeys) > 0
			}
		}
	}
	return nil
}

func awaitReports(streams []cachev1.CacheService_MultiplexClient) error {
	for _, stream := range streams {
		if response, err := stream.Recv(); err != nil || len(response.ChangedKeys) != 1 {
			return errors.Join(errors.New("a stream did not get its report"), err)
		}
	}
	return nil
}
